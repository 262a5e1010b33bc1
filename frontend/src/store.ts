// What is being edited, its one history of undo, and what the person is working on.
import type { Editor } from "@tiptap/core";
import type { VNode } from "preact";
import { aloneAmong, changeAlone } from "../campaigns/copies.js";
import { api as request } from "../http.js";
import { type Document, find, type Style, same } from "./document";
import { firstOf, link, openVariants, type Part, setPart, type Variant } from "./variants";

const MAX_UNDO_STEPS = 200;
const TYPING_PAUSE_MS = 1000;

export type Template = { id?: number; name: string; description?: string; document: Document };

export interface Config {
  variants: Variant[];
  /** One message alone, as in a correction. Its form fields have no `variants.N.` before them. */
  is_single: boolean;
  /** The first variant is an incumbent, so the editor opens on the last. */
  is_challenge: boolean;
  /** The positions of the variants that make up a combination. */
  linked: number[];
  max_variants: number;
  is_revenue: boolean;
  fields: string[];
  /** The paths of recent events' fields, each with its newest value. */
  event_fields: Record<string, string>;
  operators: [string, string][];
  deeds: [string, string][];
  campaigns: [number, string][];
  fonts: Record<string, string>;
  brand: Style;
  starters: Template[];
  postal_address: string;
  images_url: string;
  templates_url: string;
}

type Snapshot = { variants: Variant[]; position: number; selected: string | null };

class Store {
  config = {} as Config;
  variants: Variant[] = [];
  position = 0;
  selected: string | null = null;
  /** The text that was last written in, which the toolbar acts on. */
  editor: Editor | null = null;
  dialog: VNode | null = null;
  isNarrow = false;
  notice = { text: "", isBad: false };
  past: Snapshot[] = [];
  future: Snapshot[] = [];
  onChange = () => {};
  private alone: string[] = [];
  private typing = { part: "", at: 0 };

  open(config: Config) {
    this.config = config;
    this.variants = openVariants(config.variants);
    const members = this.variants.filter((_, position) => config.linked.includes(position));
    this.alone = config.is_single ? [] : aloneAmong(this.variants.map(({ name }) => name));
    for (const each of this.variants)
      each.isAlone = each !== this.first && this.alone.includes(each.name);
    const linked = members.filter(({ isAlone }) => !isAlone);
    if (linked.length) link(this.variants, linked);
    this.position = config.is_challenge
      ? this.variants.length - 1
      : this.variants.indexOf(this.first);
  }

  rememberAlone() {
    const names = this.variants.filter(({ isAlone }) => isAlone).map(({ name }) => name);
    changeAlone(this.alone, names);
    this.alone = names;
  }

  get variant() {
    return this.variants[this.position] as Variant;
  }

  get first() {
    return firstOf(this.variants);
  }

  get block() {
    return find(this.variant.document, this.selected);
  }

  show(view: Partial<Pick<Store, "position" | "selected" | "editor" | "dialog" | "isNarrow">>) {
    Object.assign(this, view);
    this.onChange();
  }

  say(text: string, isBad = false) {
    this.notice = { text, isBad };
    this.onChange();
  }

  /** One step of undo. Quick changes to the same `part` are one step together. */
  change(edit: (variants: Variant[], variant: Variant) => unknown, part = "") {
    const before = this.snapshot();
    this.variants = structuredClone(this.variants);
    edit(this.variants, this.variant);
    if (!same(before.variants, this.variants)) {
      const typing = { part: part && `${this.position} ${part}`, at: Date.now() };
      const isPause = typing.at - this.typing.at > TYPING_PAUSE_MS;
      if (!part || typing.part !== this.typing.part || isPause) this.past.push(before);
      this.past = this.past.slice(-MAX_UNDO_STEPS);
      this.future = [];
      this.typing = typing;
      this.notice = { text: "", isBad: false };
    }
    this.onChange();
  }

  set(part: Part, value: unknown) {
    this.change((variants, variant) => setPart(variants, variant, part, value), part);
  }

  undo = () => this.travel(this.past, this.future, "Undone.");
  redo = () => this.travel(this.future, this.past, "Redone.");

  private travel(from: Snapshot[], to: Snapshot[], notice: string) {
    const snapshot = from.pop();
    if (!snapshot) return;
    to.push(this.snapshot());
    Object.assign(this, snapshot);
    this.typing.part = "";
    this.say(notice);
  }

  private snapshot(): Snapshot {
    return { variants: this.variants, position: this.position, selected: this.selected };
  }
}

export const store = new Store();

/** Calls the API as the signed-in user. Throws an error whose message can be shown. */
export const api = <T>(method: string, url: string, body?: FormData | object) =>
  request<T>(method, url, body).catch((error) =>
    Promise.reject(error instanceof TypeError ? new Error("There is no connection.") : error),
  );
