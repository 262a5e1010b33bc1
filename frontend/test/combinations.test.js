import assert from "node:assert/strict";
import { test } from "node:test";
import { Pair } from "../../app/web/static/campaigns/sharing.js";
import { find } from "../src/document";
import { insertBlock, moveBlock } from "../src/order";
import { addVariant, link, removeBlock, setPart, share } from "../src/variants";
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

test("a block or a paragraph that is added to one offer stays with that offer", () => {
  const offers = [paragraphs("20% off", "Bye"), paragraphs("Free delivery", "Bye")];
  const variants = combination(text("x", "20% off", "Bye"), "x:paragraphs", offers[1]);
  setPart(variants, variants[0], "x:paragraphs", paragraphs("20% off", "Code", "Bye"));
  setPart(variants, variants[1], "x:paragraphs", paragraphs("20% off", "Code", "Ta"));
  assert.deepEqual(linesOf(variants[0]), ["20% off", "Code", "Ta"]);
  assert.deepEqual(linesOf(variants[3]), ["Free delivery", "Ta"]);
  insertBlock(variants, variants[2], block("n"), top(1));
  insertBlock(variants, variants[0], block("m"), top(3));
  assert.deepEqual(variants.map(orderOf), ["xyzm", "xyzm", "xnyz", "xnyz"]);
  moveBlock(variants, variants[3], "n", top(0));
  moveBlock(variants, variants[1], "m", top(2));
  assert.deepEqual(variants.map(orderOf), ["xymz", "xymz", "nxyz", "nxyz"]);
});

const carried = (mine, after, theirs) => new Pair(mine, theirs).edit(after);

test("an edit of a source reaches the lines and tags that are shared", () => {
  const [mine, longer] = ["Hi\n<img a><p>Bye", "Hi\nMore\n<img b><p>Bye"];
  assert.equal(carried(mine, "Ho\n<img a><p>Bye", longer), "Ho\nMore\n<img b><p>Bye");
  assert.equal(carried(mine, `${mine}\nPS`, longer), longer);
  assert.equal(carried(mine, `${mine}\nPS`, "Hi\n<img b><p>Bye"), "Hi\n<img b><p>Bye\nPS");
  assert.equal(carried(mine, "Hi\n<img c><p>Bye", longer), longer);
  assert.equal(carried("a\nHi\nx", "a\nHo\nx", "b\nHi\ny"), "b\nHo\ny");
});

test("text beside a picture is shared, and so is a whole source that is pasted around it", () => {
  assert.equal(carried("£5 ![a](a) x", "£6 ![a](a) x", "£5 ![b](b) x"), "£6 ![b](b) x");
  assert.equal(carried("£5<img a>Bye", "£6<img a>So long", "£5<img b>Bye"), "£6<img b>So long");
});

/** The other source, once `keys` are typed one by one in the place of `|`. `\b` is Backspace. */
function typed(marked, keys, theirs) {
  let [before, after] = marked.split("|");
  const pair = new Pair(before + after, theirs);
  for (const key of keys) {
    before = key === "\b" ? before.slice(0, -1) : before + key;
    pair.edit(before + after);
  }
  return pair.theirs;
}

test("a line that is added to one offer stays with it, and a shared one can be retyped", () => {
  const theirs = "Hi\n\nFree delivery\n\nBye";
  for (const [mine, keys, expected = theirs] of [
    ["Hi\n\n20% off|\n\nBye", "\nUse <b>SAVE20</b>"],
    ["Hi\n\n20% off|\n\nBye", "\n\nOops\b\b\b\bCode"],
    ["Hi\n\n20% off\n|\nBye", "Code"],
    ["Hi\n\n20% off\n\nBye|", "\n\nPS: code"],
    ["Hi\n\n20% off\n\nBye|", " <b>now</b>", `${theirs} <b>now</b>`],
    ["Hi\n\n20% off\n\nBye|", "\b\b\bTa", theirs.replace("Bye", "Ta")],
  ]) {
    assert.equal(typed(mine, keys, theirs), expected);
  }
  assert.equal(typed("<p>20%</p>|<hr>", "<p>Code</p>", "<p>Free</p><hr>"), "<p>Free</p><hr>");
  const pair = new Pair("Hi\nShop\n20% off\n", "Hi\nShop\nFree\n");
  pair.edit("Hi\n20% off\n");
  assert.equal(pair.edit("Hi\n20% off\nShop\n"), "Hi\nFree\nShop\n");
});

test("a tag or a less-than sign that is typed before a picture is shared", () => {
  for (const keys of ['<a href="u">', "a < b ", "<br>"]) {
    assert.equal(typed("Hi |![a](a) x", keys, "Hi ![b](b) x"), `Hi ${keys}![b](b) x`);
  }
});

test("a picture that is put back, replaced or moved does not reach the other picture's", () => {
  const theirs = "<p>Hi</p><img b><p>Bye</p>";
  for (const last of [
    "<p>Hi</p><img a><p>Bye</p>",
    "<p>Hi</p><img c><p>Bye</p>",
    "<img a><p>Hi</p><p>Bye</p>",
  ]) {
    const pair = new Pair("<p>Hi</p><img a><p>Bye</p>", theirs);
    pair.edit("<p>Hi</p><p>Bye</p>");
    assert.equal(pair.edit(last), theirs);
    assert.equal(pair.edit(last.replace("Bye", "Ta")), theirs.replace("Bye", "Ta"));
  }
});

test("whatever is typed, each source keeps its own line and has the shared ones", () => {
  forSeeds(300, (below) => {
    const lines = ["Hi", "5", "Bye"];
    const pair = new Pair(lines.join("\n"), "Hi\n50\nBye");
    for (let step = 0; step < 30; step++) {
      const at = below(3);
      lines[at] = below(2)
        ? lines[at].slice(0, -1)
        : lines[at] + (at === 1 ? "50" : "ab")[below(2)];
      assert.equal(pair.edit(lines.join("\n")), lines.with(1, "50").join("\n"));
    }
  });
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
