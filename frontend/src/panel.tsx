// Beside the message: the blocks to add, and the settings of the selected one or of the whole.
import { add, focusBlock, replaceImage } from "./actions";
import {
  Button,
  EventAddress,
  Field,
  Icon,
  LinkField,
  Slider,
  Switch,
  Tick,
  Tool,
} from "./controls";
import { Crop } from "./crop";
import { Design } from "./design";
import { blockDirection } from "./direction";
import {
  type Align,
  BLOCK_NAMES,
  type Block,
  type BlockOf,
  type BlockType,
  find,
  newBlock,
  placeOf,
} from "./document";
import { startDrag } from "./drag";
import { localUrl } from "./images";
import { canFollow, movedIn, resetPlace } from "./order";
import { palette } from "./palette";
import { ShowTo } from "./show_to";
import { store } from "./store";
import { differing, partsOf, share, shareWithAll } from "./variants";

const NETWORKS = ["Instagram", "Facebook", "LinkedIn", "YouTube", "TikTok", "X", "Bluesky"];

const kind = (type: BlockType, icon: string, label = BLOCK_NAMES[type], fields = {}) => ({
  type,
  icon,
  label,
  make: () => newBlock(type, fields),
});
const KINDS = [
  kind("heading", "heading"),
  kind("text", "text-align-start"),
  kind("image", "image"),
  kind("button", "rectangle-horizontal"),
  kind("columns", "columns-2", "2 columns"),
  kind("columns", "columns-3", "3 columns", { columns: [[], [], []] }),
  kind("product", "shopping-bag"),
  kind("divider", "minus"),
  kind("spacer", "move-vertical"),
  kind("social", "share-2", "Social"),
  kind("html", "code"),
];

/** Without `onChoose`, a click adds the block after the selected one, and a drag anywhere. */
export function Palette(props: { onChoose?: (block: Block) => void; leavesOutColumns?: boolean }) {
  const kinds = KINDS.filter(({ type }) => !props.leavesOutColumns || type !== "columns");
  return (
    <fieldset class="palette" aria-label="Blocks">
      {kinds.map(({ type, icon, label, make }) => (
        <button
          key={label}
          type="button"
          aria-label={`Add ${label}`}
          onClick={() => (props.onChoose ?? add)(make())}
          onPointerDown={(event) =>
            props.onChoose ||
            startDrag(event, {
              label,
              isColumns: type === "columns",
              onDrop: (to) => add(make(), to),
            })
          }
        >
          <Icon name={icon} />
          {label}
        </button>
      ))}
    </fieldset>
  );
}

export function Panel() {
  const { block } = store;
  const title = block ? BLOCK_NAMES[block.type] : "Design";
  return (
    <div class={`panel ${block ? "has-block" : ""}`}>
      <Palette />
      <section
        class="settings"
        aria-label={`${title} settings`}
        tabIndex={-1}
        onKeyDown={({ key }) => key === "Escape" && block && focusBlock(block.id)}
      >
        <div class="spread">
          <h2>{title}</h2>
          {block && (
            <Tool
              icon="x"
              label="Back to the design"
              onClick={() => store.show({ selected: null })}
            />
          )}
        </div>
        {block ? <BlockSettings key={block.id} block={block} /> : <Design />}
      </section>
    </div>
  );
}

/** The value of a block's field and the way to change it, as a control takes them. */
function bind<B extends Block, F extends keyof B & string>(block: B, field: F) {
  return {
    value: block[field],
    onChange: (value: B[F]) => store.set(`${block.id}:${field}`, value),
  };
}

function BlockSettings({ block }: { block: Block }) {
  const isTop = !placeOf(store.variant.document, block.id)?.parent;
  const bleeds = isTop && block.type === "image" && block.bleed;
  return (
    <>
      <Sharing block={block} />
      {"src" in block && (
        <div class="row">
          <Button
            label={block.src ? "Replace the image" : "Choose an image"}
            icon="image"
            onClick={() => replaceImage(block)}
          />
          {localUrl(block.src) && (
            <Button
              label="Crop"
              icon="crop"
              onClick={() => store.show({ dialog: <Crop block={block} /> })}
            />
          )}
        </div>
      )}
      {"src" in block && block.src && <Field label="Alt text" {...bind(block, "alt")} />}
      {"href" in block && <LinkField label="Link" {...bind(block, "href")} />}
      {"href" in block && <EventAddress label="Or the event’s" {...bind(block, "href")} />}
      {"button_colour" in block && <ButtonColour block={block} />}
      {block.type === "heading" && (
        <Switch
          label="Size"
          options={[
            [1, "Large"],
            [2, "Medium"],
            [3, "Small"],
          ]}
          {...bind(block, "level")}
        />
      )}
      {block.type === "image" && (
        <>
          <Tick label="It is only decoration" {...bind(block, "decorative")} />
          {isTop && <Tick label="From edge to edge" {...bind(block, "bleed")} />}
          {!bleeds && <Slider label="Width" min={10} max={100} {...bind(block, "width")} />}
        </>
      )}
      {block.type === "spacer" && (
        <Slider label="Height" min={4} max={160} {...bind(block, "height")} />
      )}
      {block.type === "social" && <SocialLinks block={block} />}
      {block.type === "html" && (
        <Field
          code
          label="HTML"
          hint="The preview below shows how it looks."
          rows={10}
          maxLength={100_000}
          {...bind(block, "html")}
        />
      )}
      {block.type === "columns" && (
        <Switch
          label="Columns"
          options={[
            [2, "Two"],
            [3, "Three"],
          ]}
          value={block.columns.length}
          onChange={(count) => store.set(`${block.id}:columns`, count)}
        />
      )}
      {"align" in block && !bleeds && <Alignment block={block} />}
      {isTop && !bleeds && (
        <Switch
          label="Background"
          options={[
            ["none", "White"],
            ["tint", "Tint"],
            ["brand", "Brand"],
          ]}
          {...bind(block, "background")}
        />
      )}
      <ShowTo block={block} />
    </>
  );
}

/** The side on which the text starts is stored as that, so that it goes with the language. */
function Alignment({ block }: { block: Extract<Block, { align: Align }> }) {
  const start = blockDirection(block) === "rtl" ? "right" : "left";
  return (
    <Switch<Align>
      label="Alignment"
      options={[
        ["left", "Left"],
        ["center", "Centre"],
        ["right", "Right"],
      ]}
      value={block.align === "start" ? start : block.align}
      onChange={(side) => store.set(`${block.id}:align`, side === start ? "start" : side)}
    />
  );
}

function ButtonColour({ block }: { block: BlockOf<"button" | "product"> & Block }) {
  const { document } = store.variant;
  const { value, onChange } = bind(block, "button_colour");
  const band = find(document, placeOf(document, block.id)?.parent ?? null) ?? block;
  const usual = palette(document.style, band.background)["--button"] ?? "";
  return (
    <div class="own-colour">
      <Field type="color" label="Button colour" value={value ?? usual} onChange={onChange} />
      {value && (
        <Tool icon="rotate-ccw" label="Use the brand’s colour" onClick={() => onChange(null)} />
      )}
    </div>
  );
}

function Sharing({ block }: { block: Block }) {
  const { first, variant } = store;
  if (variant === first) return null;
  const isInFirst = !!find(first.document, block.id);
  const parts = differing(first, variant, partsOf(block));
  const isMoved = movedIn(variant).includes(block.id);
  if (!parts.length && !isMoved) {
    return (
      <p class="hint">
        Shared with {first.name}.
        {!variant.versions && ` A change here is for ${variant.name} alone.`}
      </p>
    );
  }
  return (
    <div class="row sharing">
      {isInFirst && parts.length > 0 && (
        <Button
          label={`Reset to ${first.name}`}
          icon="rotate-ccw"
          onClick={() => store.change((all, own) => share(all, own, parts))}
        />
      )}
      {isMoved && canFollow(first, variant, block.id) && (
        <Button
          label={`Move back as in ${first.name}`}
          icon="rotate-ccw"
          onClick={() => store.change((all, own) => resetPlace(all, own, block.id))}
        />
      )}
      <Button
        label="Use in all"
        onClick={() => store.change((all, own) => shareWithAll(all, own, block))}
      />
    </div>
  );
}

function SocialLinks({ block }: { block: BlockOf<"social"> }) {
  const { value: links, onChange } = bind(block, "links");
  const unused = NETWORKS.find((name) => !links.some(({ label }) => label === name)) ?? "";
  return (
    <>
      {links.map((link, at) => (
        <fieldset key={at} class="social-link" aria-label={`Link ${at + 1}`}>
          <Field
            label="Name"
            value={link.label}
            onChange={(label) => onChange(links.with(at, { ...link, label }))}
          />
          <LinkField
            label="Address"
            value={link.href}
            onChange={(href) => onChange(links.with(at, { ...link, href }))}
          />
          <Tool
            icon="x"
            label={`Remove ${link.label}`}
            onClick={() => onChange(links.toSpliced(at, 1))}
          />
        </fieldset>
      ))}
      <Button
        label="Add a link"
        icon="plus"
        disabled={links.length >= 10}
        onClick={() => onChange([...links, { label: unused, href: "" }])}
      />
    </>
  );
}
