// The visual editor. It keeps the hidden fields of the page's form up to date, and the page saves them.
import { render } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { focusBlock } from "./actions";
import { Button, Tool } from "./controls";
import { MARKS } from "./document";
import { Panel } from "./panel";
import { Stage } from "./stage";
import { store } from "./store";
import { Gallery, SaveTemplate } from "./templates";
import { editColour, editField, editLink } from "./text_dialogs";
import { Envelope, VariantBar } from "./variant_bar";
import { storedDocument, type Variant } from "./variants";

const MARK_TOOLS = {
  bold: { icon: "bold", label: "Bold", keys: "Ctrl+B" },
  italic: { icon: "italic", label: "Italic", keys: "Ctrl+I" },
  underline: { icon: "underline", label: "Underline", keys: "Ctrl+U" },
  strike: { icon: "strikethrough", label: "Strike through" },
};
const LIST_TOOLS = [
  { name: "bulletList", icon: "list", label: "Bulleted list" },
  { name: "orderedList", icon: "list-ordered", label: "Numbered list" },
];

function Toolbar() {
  const { editor } = store;
  const state = (name: string) => ({
    disabled: !(editor?.schema.marks[name] ?? editor?.schema.nodes[name]),
    pressed: !!editor?.isActive(name),
  });
  return (
    <div class="editor-tools">
      <fieldset class="tools" aria-label="Writing tools" tabIndex={-1}>
        <Tool
          icon="undo-2"
          label="Undo"
          keys="Ctrl+Z"
          disabled={!store.past.length}
          onClick={store.undo}
        />
        <Tool
          icon="redo-2"
          label="Redo"
          keys="Ctrl+Shift+Z"
          disabled={!store.future.length}
          onClick={store.redo}
        />
        <hr />
        {MARKS.map((mark) => (
          <Tool
            key={mark}
            {...MARK_TOOLS[mark]}
            {...state(mark)}
            onClick={() => editor?.chain().focus().toggleMark(mark).run()}
          />
        ))}
        <Tool
          icon="link"
          label="Link the text"
          keys="Ctrl+K"
          {...state("link")}
          onClick={() => editor && editLink(editor)}
        />
        <Tool
          icon="baseline"
          label="Colour the text"
          {...state("colour")}
          onClick={() => editor && editColour(editor)}
        />
        {LIST_TOOLS.map(({ name, ...tool }) => (
          <Tool
            key={name}
            {...tool}
            {...state(name)}
            onClick={() => editor?.chain().focus().toggleList(name, "listItem").run()}
          />
        ))}
        <Button
          look="small quiet"
          icon="user-round-plus"
          label="Merge field"
          disabled={!editor}
          onClick={() => editor && editField(editor)}
        />
      </fieldset>
      <div class="tools">
        <Tool
          icon="smartphone"
          label="Phone width"
          pressed={store.isNarrow}
          onClick={() => store.show({ isNarrow: !store.isNarrow })}
        />
        <Button
          look="small quiet"
          icon="layout-template"
          label="Templates"
          onClick={() => store.show({ dialog: <Gallery /> })}
        />
        <Tool
          icon="bookmark-plus"
          label="Save as a template"
          onClick={() => store.show({ dialog: <SaveTemplate /> })}
        />
      </div>
    </div>
  );
}

function fieldsOf(variant: Variant): Record<string, string> {
  const {
    document: _document,
    own: _own,
    versions: _all,
    isAlone: _alone,
    holdout,
    prior,
    ...texts
  } = variant;
  const message = holdout
    ? { holdout: "on", format: "html", body: "" }
    : { format: "visual", body: JSON.stringify(storedDocument(variant)) };
  return { ...texts, ...message, prior: JSON.stringify(prior) } as Record<string, string>;
}

function FormFields() {
  const holder = useRef<HTMLDivElement>(null);
  const fields = store.variants.flatMap((variant, position) =>
    Object.entries(fieldsOf(variant)).map(([name, value]) => ({
      name: store.config.is_single ? name : `variants.${position}.${name}`,
      value,
    })),
  );
  const content = JSON.stringify(fields);
  const announced = useRef(content);
  useLayoutEffect(() => {
    if (announced.current === content) return;
    announced.current = content;
    holder.current?.firstChild?.dispatchEvent(new Event("input", { bubbles: true }));
  }, [content]);
  return (
    <div hidden ref={holder}>
      {fields.map((field) => (
        <input key={field.name} type="hidden" {...field} />
      ))}
    </div>
  );
}

function App() {
  const { notice } = store;
  return (
    <div class={`visual colour-${store.position}`}>
      <div class="workbench">
        <Envelope />
        {!store.variant.holdout && (
          <>
            <Toolbar />
            <div class="desk">
              <Stage />
              <Panel />
            </div>
          </>
        )}
      </div>
      <p class={`notice ${notice.isBad ? "bad" : ""}`} role="status">
        {notice.text && <span key={`${store.past.length} ${notice.text}`}>{notice.text}</span>}
      </p>
      {store.dialog}
      <FormFields />
    </div>
  );
}

function onKey(event: KeyboardEvent, root: HTMLElement) {
  const target = event.target as HTMLElement;
  const isOurs = root.contains(target) || tabs?.contains(target) || target === document.body;
  if (store.dialog || !isOurs) return;
  const key = event.ctrlKey || event.metaKey ? event.key.toLowerCase() : "";
  if (key === "z" || key === "y") {
    (key === "y" || event.shiftKey ? store.redo : store.undo)();
    if (document.activeElement === document.body && store.block) focusBlock(store.selected);
  } else if (event.altKey && event.key === "F10") {
    root.querySelector<HTMLElement>(".tools button:enabled")?.focus();
  } else return;
  event.preventDefault();
}

/** A control may vanish or be disabled by its own effect. The keyboard then goes on from nearby. */
function keepingFocus(root: HTMLElement, draw: () => void) {
  const focused = document.activeElement;
  // What is done to a block says itself where the focus goes.
  if (focused?.closest(".stage")) return draw();
  const around: HTMLElement[] = [];
  for (let at = focused?.parentElement; at && root.contains(at); at = at.parentElement) {
    around.push(at);
  }
  draw();
  const isLost = document.activeElement === document.body || focused?.matches(":disabled");
  if (!isLost) return;
  for (const holder of around.filter(({ isConnected }) => isConnected)) {
    // Never a button that is merely next to it: a second Enter would press that.
    const next = holder.matches("[tabindex]")
      ? holder
      : holder.querySelector<HTMLElement>(".tiptap");
    if (next) return next.focus({ preventScroll: true });
  }
}

/** The page's list of what is unfinished has a button for each block. */
function showBlock({ target }: MouseEvent) {
  const link = (target as Element).closest<HTMLElement>("[data-show-block]");
  const position = Number(link?.dataset.position);
  if (!link || !store.variants[position]) return;
  store.show({ position });
  focusBlock(link.dataset.showBlock ?? null);
}

// In the page's bar, which stays in view. A correction has none.
const tabs = document.getElementById("variant-tabs");
const root = document.getElementById("visual-editor");
if (root) {
  store.open(JSON.parse(root.dataset.config ?? ""));
  let isDrawing = false;
  let isStale = false;
  // At once, so that the form is never behind. Drawing may move the focus, and ask for more.
  store.onChange = () => {
    store.rememberAlone();
    isStale = true;
    if (isDrawing) return;
    isDrawing = true;
    try {
      while (isStale) {
        isStale = false;
        keepingFocus(root, () => render(<App />, root));
        if (tabs) keepingFocus(tabs, () => render(<VariantBar />, tabs));
      }
    } finally {
      isDrawing = false;
    }
  };
  root.replaceChildren();
  store.onChange();
  document.addEventListener("keydown", (event) => onKey(event, root));
  document.addEventListener("click", showBlock);
}
