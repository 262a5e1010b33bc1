// Choosing, adding and removing variants, and the lines that an inbox shows of each.
import type { Editor } from "@tiptap/core";
import { useRef, useState } from "preact/hooks";
import { Button, Field, Icon, Tool } from "./controls";
import { fromLiquid, toLiquid } from "./liquid";
import { Spans } from "./mail";
import { RichLine } from "./richtext";
import { store } from "./store";
import { editField } from "./text_dialogs";
import { addVariant, findOwnParts, link, mailed, reached, share, type Variant } from "./variants";

export function VariantBar() {
  const { variants, config } = store;
  const isFull = variants.length >= config.max_variants;
  const addOne = () => {
    store.change(addVariant);
    store.show({ position: store.variants.length - 1 });
    store.say(`${store.variant.name} added. Change the one thing that you want to test.`);
  };
  return (
    <div class="variant-bar" tabIndex={-1}>
      <fieldset class="variant-tabs" aria-label="Variants">
        {variants.map((variant, position) => (
          <button
            key={position}
            type="button"
            class={`colour-${position}`}
            aria-label={`Variant ${variant.name}`}
            aria-pressed={position === store.position}
            onClick={() => store.show({ position })}
          >
            <strong>{variant.name}</strong>
            <span>
              {variant.holdout ? (
                "Sends nothing"
              ) : (
                <Spans spans={fromLiquid(variant.subject || "No subject yet")} />
              )}
            </span>
          </button>
        ))}
      </fieldset>
      <Button
        label="Add a variant"
        icon="plus"
        look={variants.length < 2 ? "small primary" : "small"}
        disabled={isFull}
        onClick={addOne}
      />
    </div>
  );
}

/** The page has the form, which serves every format. */
function offerCombinations() {
  const fold = document.querySelector<HTMLDetailsElement>("#combine details");
  fold?.setAttribute("open", "");
  fold?.querySelector("textarea")?.focus();
}

function Line({
  part,
  label,
  hint,
}: {
  part: "subject" | "preheader" | "from_name";
  label: string;
  hint: string;
}) {
  const { first, variant } = store;
  const editor = useRef<Editor | null>(null);
  const differs = variant[part] !== first[part];
  return (
    <div class={`inbox-field ${part} ${differs ? "differs" : ""}`}>
      <span aria-hidden="true">{label}</span>
      <div class="text-box">
        <RichLine
          mode="words"
          label={label}
          placeholder={hint}
          value={fromLiquid(variant[part])}
          onChange={(spans) => store.set(part, toLiquid(spans))}
          onReady={(made) => {
            editor.current = made;
          }}
        />
        {differs && (
          <Tool
            icon="rotate-ccw"
            label={`${label}: reset to ${first.name}`}
            onClick={() => store.change((all, own) => share(all, own, [part]))}
          />
        )}
        <Tool
          icon="user-round-plus"
          label={`${label}: insert a merge field`}
          onClick={() => editor.current && editField(editor.current)}
        />
      </div>
    </div>
  );
}

function removeVariant() {
  const { name } = store.variant;
  store.change((variants) => {
    variants.splice(store.position, 1);
    store.position = Math.max(0, store.position - 1);
    findOwnParts(variants);
  });
  store.say(`${name} removed. Undo brings it back.`);
}

function Standing() {
  const { first, variant, variants } = store;
  if (variant.holdout) {
    return (
      <>Sends nothing. Its orders are counted like the others’, which shows whether mailing pays.</>
    );
  }
  if (variants.length === 1) return <>One variant is a plain send.</>;
  if (variant === first) return <>Changes reach all that share them.</>;
  if (!variant.versions) return <>Changes here are for {variant.name} alone.</>;
  const names = reached(variants, variant).map(({ name }) => name);
  const others = new Intl.ListFormat("en-GB").format(names) || "no other";
  return <>Edits to this message reach {others}. A subject reaches all that share it.</>;
}

export function Envelope() {
  const { variant, variants, config } = store;
  const [isOpen, setOpen] = useState(
    variants.some((v) => v.from_name || v.value !== "1" || v.cost !== "0"),
  );
  const own = (name: keyof Variant & ("name" | "value" | "cost")) => ({
    value: variant[name],
    onChange: (text: string) =>
      store.change((_, edited) => Object.assign(edited, { [name]: text }), name),
  });
  const showsMore = isOpen || variant.holdout || config.is_single;
  return (
    <div class="envelope">
      {!config.is_single && (
        <div class="spread">
          <p class="hint">
            <Standing />
          </p>
          <div class="row">
            <Button
              label="Try several subjects or pictures"
              icon="list-plus"
              look="small quiet"
              onClick={offerCombinations}
            />
            {variant.versions && variant !== store.first && (
              <Button
                label={`Change ${variant.name} alone`}
                look="small quiet"
                onClick={() =>
                  store.change((_, own) =>
                    Object.assign(own, { versions: undefined, isAlone: true }),
                  )
                }
              />
            )}
            {variant.isAlone && config.linked.length > 0 && (
              <Button
                label={`Share ${variant.name}’s changes again`}
                look="small quiet"
                onClick={() => store.change((all, own) => link(all, [own]))}
              />
            )}
            {variants.length < config.max_variants && !variants.some(({ holdout }) => holdout) && (
              <button
                type="submit"
                class="button small quiet"
                name="action"
                value="add_holdout"
                title="A group that gets no mail, to learn whether mailing pays"
              >
                <Icon name="mail-x" /> Add a holdout
              </button>
            )}
            {!variant.holdout && (
              <button
                type="button"
                class="button small quiet"
                aria-expanded={isOpen}
                onClick={() => setOpen(!isOpen)}
              >
                <Icon name="settings-2" /> Name, sender and value
              </button>
            )}
            {(variant.holdout || mailed(variants).length > 1) && (
              <Button
                look="small quiet"
                icon="trash-2"
                label={`Remove ${variant.name}`}
                onClick={removeVariant}
              />
            )}
          </div>
        </div>
      )}
      {!variant.holdout && <Line part="subject" label="Subject" hint="What makes them open it?" />}
      {!variant.holdout && (
        <Line part="preheader" label="Preview text" hint="Optional: shown after the subject" />
      )}
      {!variant.holdout && showsMore && (
        <Line
          part="from_name"
          label="Other sender"
          hint="Optional: in place of the campaign’s sender name"
        />
      )}
      {showsMore && !config.is_single && (
        <div class="grid dense">
          <Field label="Name of the variant" maxLength={200} {...own("name")} />
          {config.is_revenue ? (
            <Field
              label="Margin"
              hint="The share of revenue that you keep, such as 0.4."
              {...own("value")}
            />
          ) : (
            <Field
              label="Value of a response"
              hint="Lower it for a variant that gives a discount."
              {...own("value")}
            />
          )}
          <Field
            label="Cost for each recipient"
            hint="Paid whether or not they respond."
            {...own("cost")}
          />
        </div>
      )}
    </div>
  );
}
