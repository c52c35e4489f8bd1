import { test } from "node:test";

/** Declares tests that each leave a screenshot of the window, whether they pass or fail. */
export function stepsIn(currentEditor) {
  return (name, body) =>
    test(name, async () => {
      try {
        await body();
      } finally {
        await currentEditor().screenshot(name.match(/\w+/g).join("-"));
      }
    });
}
