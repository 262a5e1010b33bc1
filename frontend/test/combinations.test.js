import assert from "node:assert/strict";
import { test } from "node:test";
import { carried } from "../../app/web/static/campaigns/sharing.js";
import { find } from "../src/document";
import { insertBlock, moveBlock } from "../src/order";
import { addVariant, link, putBack, removeBlock, setPart, share } from "../src/variants";
import { block, campaign, forSeeds, linesOf, orderOf, paragraphs, text, top } from "./support";

/** Two subjects by two versions of the block `x`: by default, two pictures. */
function combination(x = block("x", "image", { src: "a" }), part = "x:src", other = "b") {
  const variants = campaign(x, block("y"), block("z"));
  addVariant(variants);
  for (const at of [1, 3]) setPart(variants, variants[at], "subject", "Other");
  for (const at of [2, 3]) setPart(variants, variants[at], part, other);
  link(variants, variants);
  return variants;
}

test("whichever variant is edited, a combination stays one", () => {
  forSeeds(100, (below) => {
    const variants = combination();
    const [subjects, pictures, order] = [
      ["Hello", "Other"],
      ["a", "b"],
      ["x", "y", "z"],
    ];
    for (let step = 0; step < 20; step++) {
      const [at, deed, id] = [below(4), below(5), order[below(order.length)]];
      if (deed === 0) {
        subjects[at % 2] = ["Hello", "Other", ""][below(3)];
        setPart(variants, variants[at], "subject", subjects[at % 2]);
      } else if (deed === 1) {
        pictures[at >> 1] = ["a", "b", "c"][below(3)];
        setPart(variants, variants[at], "x:src", pictures[at >> 1]);
      } else if (deed === 2) {
        const index = below(order.length + 1);
        order.splice(index, 0, `n${step}`);
        insertBlock(variants, variants[at], block(`n${step}`), top(index));
      } else if (deed === 3) {
        const index = below(order.length);
        order.splice(index, 0, ...order.splice(order.indexOf(id), 1));
        moveBlock(variants, variants[at], id, top(index));
      } else if (id !== "x") {
        order.splice(order.indexOf(id), 1);
        removeBlock(variants, variants[at], id);
      }
      assert.deepEqual(
        variants.map((v) => [v.subject, find(v.document, "x").src, orderOf(v)]),
        pictures.flatMap((src) => subjects.map((subject) => [subject, src, order.join("")])),
      );
    }
  });
});

test("a version that is reset follows the first again, and a new variant is free", () => {
  const variants = combination();
  share(variants, variants[3], ["subject"]);
  setPart(variants, variants[1], "subject", "All");
  setPart(variants, addVariant(variants), "subject", "Own");
  assert.deepEqual(
    variants.map(({ subject }) => subject),
    ["All", "All", "All", "All", "Own"],
  );
});

const offers = () =>
  combination(text("x", "20% off", "Bye"), "x:paragraphs", paragraphs("Free delivery", "Bye"));
const messages = (variants) => variants.map((each) => each.document);

/** Any change to a variant's message that leaves the text `x` first. */
function anyEdit(below, variant, step) {
  const ids = variant.document.blocks.map(({ id }) => id).slice(1);
  const [deed, id, index] = [below(5), ids[below(ids.length || 1)], 1 + below(ids.length || 1)];
  const lines = linesOf(variant);
  const added = below(2) || lines.length < 2 ? [`l${step}`] : [];
  lines.splice(1 + below(lines.length), below(2), ...added);
  return (all, own) => {
    if (deed === 0 || !id) insertBlock(all, own, block(`n${step}`), top(index));
    else if (deed === 1) removeBlock(all, own, id);
    else if (deed === 2) moveBlock(all, own, id, top(index));
    else if (deed === 3) setPart(all, own, `${id}:height`, step);
    else setPart(all, own, "x:paragraphs", paragraphs(...lines));
  };
}

test("the first variant's changes reach two offers as in a plain draft", () => {
  forSeeds(100, (below) => {
    const variants = offers();
    const plain = structuredClone(variants).map(({ versions: _, ...each }) => each);
    for (let step = 0; step < 20; step++) {
      const edit = anyEdit(below, variants[0], step);
      for (const all of [variants, plain]) edit(all, all[0]);
      assert.deepEqual(messages(variants), messages(plain));
    }
  });
});

test("a change in any other variant reaches its own offer, and never the other", () => {
  forSeeds(200, (below) => {
    const variants = offers();
    for (let step = 0; step < 20; step++) {
      const at = below(4);
      const other = variants[at < 2 ? 2 : 0];
      const before = structuredClone(other.document);
      anyEdit(below, variants[at], step)(variants, variants[at]);
      const [a, b, c, d] = messages(variants);
      assert.deepEqual([a, c], [b, d]);
      if (at) assert.deepEqual(other.document, before);
    }
  });
});

test("what one offer has changed no longer follows, and a block is put back in both", () => {
  const variants = offers();
  setPart(variants, variants[1], "y:height", 50);
  setPart(variants, variants[0], "y:height", 60);
  assert.deepEqual(
    variants.map(({ document }) => find(document, "y").height),
    [60, 60, 24, 24],
  );
  removeBlock(variants, variants[2], "z");
  putBack(variants, variants[3], "z");
  assert.deepEqual(variants.map(orderOf), Array(4).fill("xyz"));
});

test("typing may pass through the other offer", () => {
  const variants = combination(block("x", "html", { html: "5%" }), "x:html", "15%");
  setPart(variants, variants[2], "x:html", "5%");
  insertBlock(variants, variants[2], block("n"), top(0));
  assert.deepEqual(variants.map(orderOf), ["xyz", "xyz", "nxyz", "nxyz"]);
});

test("nothing is carried between sources that differ in more than pictures", () => {
  const [mine, theirs] = ["Hi\n20% off\nBye", "Hi\nFree delivery\nBye"];
  for (const after of ["Hi\n20% off", "Hi\n20% off\nCode\nBye", "Ho\n20% off\nBye"]) {
    assert.equal(carried(mine, after, theirs), theirs);
  }
});

test("whatever is typed around a picture is shared, and the picture is not", () => {
  for (const [own, other] of [
    ["![a](a)", "![b](b)"],
    ["<img a>", "<img\nb>"],
  ]) {
    forSeeds(100, (below) => {
      const texts = ["Hi", "Bye"];
      let theirs = texts.join(other);
      for (let step = 0; step < 30; step++) {
        const [before, at] = [texts.join(own), below(2)];
        texts[at] = below(3) ? texts[at] + 'a<>"\n!['[below(7)] : texts[at].slice(0, -1);
        theirs = carried(before, texts.join(own), theirs);
        assert.equal(theirs, texts.join(other));
      }
    });
  }
});

test("a source's picture changes only where it is the same picture", () => {
  const [mine, theirs] = ["<img logo>Hi<img a>", "<img logo>Hi<img b>"];
  assert.equal(carried(mine, "<img new>Hi<img a>", theirs), "<img new>Hi<img b>");
  assert.equal(carried(mine, "Hi<img a>", theirs), "Hi<img b>");
  assert.equal(carried(mine, `${mine}<img more>`, theirs), `${theirs}<img more>`);
  assert.equal(carried(mine, "<img logo>Ho<img c>", theirs), "<img logo>Ho<img b>");
  assert.equal(carried(mine, "<img logo>Hi", theirs), theirs);
  assert.equal(carried("<img logo>Hi", mine, theirs), theirs);
});

test("two pictures do not share their alt text, though both lack one", () => {
  const variants = campaign({ id: "x", type: "image", src: "a", alt: "" });
  addVariant(variants);
  for (const at of [2, 3]) setPart(variants, variants[at], "x:src", "b");
  link(variants, variants);
  setPart(variants, variants[3], "x:alt", "Orange");
  setPart(variants, variants[0], "x:alt", "Teal");
  assert.deepEqual(
    variants.map(({ document }) => find(document, "x").alt),
    ["Teal", "Teal", "Orange", "Orange"],
  );
});
