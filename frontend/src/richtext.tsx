// Text that is written in place, with TipTap. Undo is the store's, so that there is one history.
import {
  type AnyExtension,
  Editor,
  InputRule,
  type JSONContent,
  Mark,
  Node,
  wrappingInputRule,
} from "@tiptap/core";
import { Bold } from "@tiptap/extension-bold";
import { Document } from "@tiptap/extension-document";
import { HardBreak } from "@tiptap/extension-hard-break";
import { Italic } from "@tiptap/extension-italic";
import { BulletList, ListItem, OrderedList } from "@tiptap/extension-list";
import { Paragraph as ParagraphNode } from "@tiptap/extension-paragraph";
import { Strike } from "@tiptap/extension-strike";
import { Text } from "@tiptap/extension-text";
import { Underline } from "@tiptap/extension-underline";
import { Fragment, Slice } from "@tiptap/pm/model";
import { useLayoutEffect, useRef } from "preact/hooks";
import { MARKS, type Paragraph, type Span, same, tidy } from "./document";
import { withLinks } from "./links";
import { FIELD_TAG, fieldLabel, fieldOf } from "./liquid";
import { paragraphsFromHtml, paragraphsFromText } from "./paste";
import { store } from "./store";
import { editField, editLink } from "./text_dialogs";
import { AutoLink, Direction } from "./text_plugins";

/** `words`: one line with no formatting. `line`: one, formatted. */
export type Mode = "words" | "line" | "paragraphs";

const LISTS = { bullet: "bulletList", number: "orderedList" } as const;
// The list, its item and the item's paragraph.
const LIST_DEPTH = 3;

const MergeField = Node.create({
  name: "field",
  group: "inline",
  inline: true,
  atom: true,
  addAttributes: () => ({ field: { default: "" }, text: { default: "" }, liquid: { default: "" } }),
  renderHTML({ node: { attrs } }) {
    const own = { class: "chip", "data-field": attrs.field, "data-fallback": attrs.text };
    const name = attrs.liquid || fieldLabel(attrs.field);
    return attrs.text ? ["span", own, name, ["small", ` or ${attrs.text}`]] : ["span", own, name];
  },
  addInputRules() {
    const typed = new InputRule({
      find: new RegExp(`${FIELD_TAG.source}$`, "u"),
      handler: ({ state, range, match }) => {
        state.tr.replaceWith(range.from, range.to, this.type.create(fieldOf(match)));
      },
    });
    return [typed];
  },
  addKeyboardShortcuts: () => ({
    Enter: ({ editor }) => editor.isActive("field") && editField(editor),
  }),
});

// No href in the editor: a click is for writing.
const Link = Mark.create({
  name: "link",
  inclusive: false,
  addAttributes: () => ({ href: { default: "" } }),
  renderHTML: ({ mark }) => ["a", { title: mark.attrs.href, "data-href": mark.attrs.href }, 0],
  addKeyboardShortcuts: () => ({ "Mod-k": ({ editor }) => editLink(editor) }),
});

const Colour = Mark.create({
  name: "colour",
  addAttributes: () => ({ colour: { default: "" } }),
  renderHTML({ mark: { attrs } }) {
    // The page's content security policy allows a style that is set, but not one that is parsed.
    const span = document.createElement("span");
    span.style.color = span.dataset.colour = attrs.colour;
    return span;
  },
});

// A list in the document always counts from 1, so "24. December" must stay text.
const NumberedList = OrderedList.extend({
  addInputRules() {
    return [wrappingInputRule({ find: /^1\.\s$/, type: this.type })];
  },
});

function extensions(mode: Mode): AnyExtension[] {
  const content = {
    words: "paragraph",
    line: "paragraph",
    paragraphs: "block+",
  };
  const all: AnyExtension[] = [
    Document.extend({ content: content[mode] }),
    ParagraphNode,
    Text,
    Direction,
  ];
  if (isFormatted(mode))
    all.push(Bold, Italic, Underline, Strike, Link, Colour, HardBreak, AutoLink);
  if (mode === "paragraphs") {
    all.push(BulletList, NumberedList, ListItem.extend({ content: "paragraph" }));
  }
  return [...all, MergeField];
}

const isFormatted = (mode: Mode) => mode === "line" || mode === "paragraphs";

function inlineNodes(spans: Span[], mode: Mode): JSONContent[] {
  return spans.flatMap((span): JSONContent[] => {
    const all: NonNullable<JSONContent["marks"]> = MARKS.filter((mark) => span[mark]).map(
      (type) => ({ type }),
    );
    if (span.colour) all.push({ type: "colour", attrs: { colour: span.colour } });
    if (span.href) all.push({ type: "link", attrs: { href: span.href } });
    const marks = isFormatted(mode) ? all : [];
    if (span.field || span.liquid) return [{ type: "field", attrs: span, marks }];
    const pieces = isFormatted(mode) ? span.text.split(/(\n)/) : [span.text.replaceAll("\n", " ")];
    return pieces
      .filter(Boolean)
      .map((text) =>
        text === "\n" ? { type: "hardBreak", marks } : { type: "text", text, marks },
      );
  });
}

function toNodes(paragraphs: Paragraph[], mode: Mode): JSONContent[] {
  if (mode === "words" || mode === "line" || !paragraphs.length) {
    const spans = paragraphs.flatMap((paragraph) => [{ text: " " }, ...paragraph.spans]).slice(1);
    return [{ type: "paragraph", content: inlineNodes(spans, mode) }];
  }
  const nodes: JSONContent[] = [];
  for (const { kind, spans } of paragraphs) {
    const paragraph = { type: "paragraph", content: inlineNodes(spans, mode) };
    if (kind === "plain") {
      nodes.push(paragraph);
      continue;
    }
    if (nodes.at(-1)?.type !== LISTS[kind]) nodes.push({ type: LISTS[kind], content: [] });
    nodes.at(-1)?.content?.push({ type: "listItem", content: [paragraph] });
  }
  return nodes;
}

function toParagraphs(node: JSONContent, outer: Paragraph["kind"] = "plain"): Paragraph[] {
  const children = node.content ?? [];
  if (node.type === "paragraph") return [{ kind: outer, spans: tidy(children.map(toSpan)) }];
  const kind =
    node.type === LISTS.bullet ? "bullet" : node.type === LISTS.number ? "number" : outer;
  return children.flatMap((child) => toParagraphs(child, kind));
}

function toSpan(node: JSONContent): Span {
  const marks = node.marks?.map(({ type, attrs }) =>
    ["link", "colour"].includes(type) ? attrs : { [type]: true },
  );
  return Object.assign({ text: node.text ?? "\n" }, node.attrs, ...(marks ?? []));
}

function paste(editor: Editor, mode: Mode, data: DataTransfer | null): boolean {
  const [html, text] = [data?.getData("text/html"), data?.getData("text/plain") ?? ""];
  if (isFormatted(mode) && !editor.state.selection.empty && /^https?:\/\/\S{1,1900}$/.test(text)) {
    return editor.commands.setMark("link", { href: text });
  }
  const rich = html ? paragraphsFromHtml(html) : [];
  const paragraphs = rich.length ? rich : paragraphsFromText(text);
  if (!paragraphs.length) return true;
  const list = (["bullet", "number"] as const).find((kind) => editor.isActive(LISTS[kind]));
  // What replaces a whole list is not pasted into it.
  const kind = editor.state.selection.$from.depth ? list : undefined;
  const placed = paragraphs.map((paragraph) => ({
    kind: kind ?? paragraph.kind,
    spans: withLinks(paragraph.spans),
  }));
  const nodes = Fragment.fromJSON(editor.schema, toNodes(placed, mode));
  // An open end joins the paragraph that is there, which outside a list would undo a first item.
  const [start, end] = [nodes.firstChild, nodes.lastChild].map((node) =>
    kind ? LIST_DEPTH : Number(node?.isTextblock),
  );
  const slice = new Slice(nodes, start ?? 0, end ?? 0);
  editor.view.dispatch(editor.state.tr.replaceSelection(slice).scrollIntoView());
  return true;
}

interface Props {
  mode: Mode;
  label: string;
  placeholder?: string;
  value: Paragraph[];
  onChange: (value: Paragraph[]) => void;
  onReady?: (editor: Editor) => void;
}

export function RichText(props: Props) {
  const { mode, label, value } = props;
  const element = useRef<HTMLDivElement>(null);
  const editor = useRef<Editor | null>(null);
  const latest = useRef(props);
  latest.current = props;
  const reported = useRef(value);

  useLayoutEffect(() => {
    const made: Editor = new Editor({
      element: element.current,
      extensions: extensions(mode),
      content: { type: "doc", content: toNodes(latest.current.value, mode) },
      injectCSS: false,
      // Stars and tildes that someone types are text, not Markdown.
      enableInputRules: ["field", ...Object.values(LISTS)],
      enablePasteRules: false,
      editorProps: {
        attributes: { role: "textbox", "aria-label": label },
        handleClickOn: (_view, _at, node, start) =>
          node.type.name === "field" && made.commands.setNodeSelection(start) && editField(made),
        // Before ProseMirror, which would parse the clipboard's styles.
        handleDOMEvents: {
          paste: (_view, event) => {
            event.preventDefault();
            return paste(made, mode, event.clipboardData);
          },
          drop: (view, event) => {
            if (view.dragging) return false;
            event.preventDefault();
            const at = view.posAtCoords({ left: event.clientX, top: event.clientY });
            if (at) made.commands.setTextSelection(at.pos);
            return paste(made, mode, event.dataTransfer);
          },
        },
      },
      onUpdate: () => {
        reported.current = toParagraphs(made.getJSON());
        latest.current.onChange(reported.current);
      },
      onFocus: () => store.show({ editor: made }),
      onTransaction: () => made.isFocused && store.show({}),
    });
    editor.current = made;
    latest.current.onReady?.(made);
    return () => {
      if (store.editor === made) store.editor = null;
      made.destroy();
    };
  }, [mode, label]);

  // After an undo, or a change of variant. What was reported may come back when the text is ahead.
  useLayoutEffect(() => {
    const shown = editor.current;
    if (!shown || same(reported.current, value)) return;
    reported.current = value;
    const { from } = shown.state.selection;
    const content = { type: "doc", content: toNodes(value, mode) };
    if (shown.schema.nodeFromJSON(content).eq(shown.state.doc)) return;
    shown.chain().setContent(content, { emitUpdate: false }).setTextSelection(from).run();
  }, [JSON.stringify(value), mode]);

  const isEmpty = value.length < 2 && !value[0]?.spans.length && value[0]?.kind !== "bullet";
  const placeholder = isEmpty ? (props.placeholder ?? label) : undefined;
  return <div class="rich" ref={element} data-placeholder={placeholder} />;
}

type LineProps = Omit<Props, "value" | "onChange"> & {
  value: Span[];
  onChange: (value: Span[]) => void;
};

export function RichLine({ value, onChange, ...props }: LineProps) {
  return (
    <RichText
      {...props}
      value={[{ kind: "plain", spans: value }]}
      onChange={([paragraph]) => onChange(paragraph?.spans ?? [])}
    />
  );
}
