// The dialogs that put a link or a merge field into text.
import type { Editor } from "@tiptap/core";
import { useState } from "preact/hooks";
import {
  Button,
  closeDialog,
  Dialog,
  EventAddress,
  Field,
  fieldOptions,
  LinkField,
  Select,
} from "./controls";
import { fieldLabel } from "./liquid";
import { store } from "./store";

const usualFallback = (field: string) => (field === "first_name" ? "there" : "");

export function editLink(editor: Editor): true {
  store.show({ dialog: <LinkDialog editor={editor} /> });
  return true;
}

export function editField(editor: Editor): true {
  // Inside another dialog there is no room for this one.
  if (!store.dialog) store.show({ dialog: <FieldDialog editor={editor} /> });
  return true;
}

export function editColour(editor: Editor) {
  store.show({ dialog: <ColourDialog editor={editor} /> });
}

function ColourDialog({ editor }: { editor: Editor }) {
  const { style } = store.variant.document;
  const present: string | undefined = editor.getAttributes("colour").colour;
  const [colour, setColour] = useState(present ?? style.colour);
  const { empty, from } = editor.state.selection;
  const apply = (chosen: string | null) => {
    closeDialog();
    const chain = empty ? editor.chain().selectAll() : editor.chain();
    if (chosen) chain.setMark("colour", { colour: chosen });
    else chain.unsetMark("colour");
    (empty ? chain.setTextSelection(from) : chain).run();
    editor.view.focus();
  };
  return (
    <Dialog title="Colour the text" action={{ label: "Apply", run: () => apply(colour) }}>
      <Field
        type="color"
        label="Colour"
        hint={empty ? "For all of this text. Select words to colour only those." : undefined}
        value={colour}
        onChange={setColour}
      />
      <Button label="Use the usual colour" icon="rotate-ccw" onClick={() => apply(null)} />
    </Dialog>
  );
}

function LinkDialog({ editor }: { editor: Editor }) {
  const isLink = editor.isActive("link");
  const needsText = editor.state.selection.empty && !isLink;
  const [href, setHref] = useState<string>(editor.getAttributes("link").href ?? "");
  const [text, setText] = useState("");
  const apply = (target: string) => {
    closeDialog();
    const chain = editor.chain().extendMarkRange("link");
    const marks = [{ type: "link", attrs: { href: target } }];
    if (!target) chain.unsetMark("link");
    else if (needsText) chain.insertContent({ type: "text", text: text || target, marks });
    else chain.setMark("link", { href: target });
    chain.run();
    editor.view.focus();
  };
  return (
    <Dialog title="Link" action={{ label: "Apply", run: () => apply(href) }}>
      <LinkField label="Address" value={href} onChange={setHref} />
      <EventAddress label="Or the event’s" value={href} onChange={setHref} />
      {needsText && <Field label="Text to show" value={text} onChange={setText} />}
      {isLink && <Button label="Remove the link" icon="unlink" onClick={() => apply("")} />}
    </Dialog>
  );
}

function insertField(editor: Editor, field: string, text: string) {
  const marks = (editor.state.storedMarks ?? editor.state.selection.$to.marks()).map((mark) =>
    mark.toJSON(),
  );
  editor.commands.insertContent({ type: "field", attrs: { field, text }, marks });
  editor.view.focus();
}

function FieldDialog({ editor }: { editor: Editor }) {
  const [present] = useState(editor.isActive("field") ? editor.getAttributes("field") : {});
  const [field, setField] = useState<string>(present.field || "first_name");
  const [fallback, setFallback] = useState<string>(present.text ?? usualFallback(field));
  const run = () => {
    closeDialog();
    insertField(editor, field, fallback);
  };
  const options = new Map(fieldOptions());
  if (!options.has(field)) options.set(field, fieldLabel(field));
  return (
    <Dialog title="Merge field" action={{ label: present.field ? "Apply" : "Insert", run }}>
      <Select
        label="Field"
        value={field}
        options={[...options]}
        onChange={(chosen) => {
          if (fallback === usualFallback(field)) setFallback(usualFallback(chosen));
          setField(chosen);
        }}
      />
      <Field
        label="Fallback"
        hint="Shown to a contact for whom this field is empty."
        maxLength={200}
        value={fallback}
        onChange={setFallback}
      />
    </Dialog>
  );
}
