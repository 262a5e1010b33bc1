import assert from "node:assert/strict";
import { test } from "node:test";
import { carried } from "../../app/web/static/campaigns/sharing.js";
import { find } from "../src/document";
import { insertBlock, moveBlock } from "../src/order";
import { addVariant, link, removeBlock, setPart, share } from "../src/variants";
import { block, campaign, forSeeds, orderOf, top } from "./support";

/** Two subjects by two heights of the block `x`. */
function combination() {
  const variants = campaign(block("x"), block("y"), block("z"));
  addVariant(variants);
  for (const at of [1, 3]) setPart(variants, variants[at], "subject", "Other");
  for (const at of [2, 3]) setPart(variants, variants[at], "x:height", 50);
  link(variants, variants);
  return variants;
}

test("whichever variant is edited, a combination stays one", () => {
  forSeeds(100, (below) => {
    const variants = combination();
    const [subjects, heights, order] = [
      ["Hello", "Other"],
      [24, 50],
      ["x", "y", "z"],
    ];
    for (let step = 0; step < 20; step++) {
      const [at, deed, id] = [below(4), below(5), order[below(order.length)]];
      if (deed === 0) {
        subjects[at % 2] = ["Hello", "Other", ""][below(3)];
        setPart(variants, variants[at], "subject", subjects[at % 2]);
      } else if (deed === 1) {
        heights[at >> 1] = [24, 50, 70][below(3)];
        setPart(variants, variants[at], "x:height", heights[at >> 1]);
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
        variants.map((v) => [v.subject, find(v.document, "x").height, orderOf(v)]),
        heights.flatMap((height) => subjects.map((subject) => [subject, height, order.join("")])),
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

test("an edit of a source reaches the lines and tags that are shared", () => {
  const [mine, longer] = ["Hi\n<img a><p>Bye", "Hi\nMore\n<img b><p>Bye"];
  assert.equal(carried(mine, "Ho\n<img a><p>Bye", longer), "Ho\nMore\n<img b><p>Bye");
  assert.equal(carried(mine, `${mine}\nPS`, longer), `${longer}\nPS`);
  assert.equal(carried(mine, "Hi\n<img c><p>Bye", longer), longer);
  assert.equal(carried("a\nHi\nx", "a\nHo\nx", "b\nHi\ny"), "b\nHo\ny");
});
