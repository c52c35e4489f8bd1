// The page of `dstar-check --report`, in Chromium, on a narrow screen.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { cpSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";
import { PATIENCE, PROJECT, temporaryFolder, TOOLS } from "./fixtures.mjs";

const OUTPUT = join(PROJECT, "vscode-extension/e2e/output");
const LONG = "a_name_that_goes_on_and_on_".repeat(3);
const LONG_NAMES = `import numpy as np


def ${LONG}f(${LONG}x):
    return np.sin(${LONG}x)


# dstar: derivative_of(${LONG}f, inputs=[real(40)])
def ${LONG}jacobian(${LONG}x):
    ${LONG}slope = -np.cos(${LONG}x)
    return np.diag(${LONG}slope)
`;

let folder, browser, page;

before(async () => {
  folder = temporaryFolder();
  cpSync(join(PROJECT, "examples/course.py"), join(folder, "course.py"));
  writeFileSync(join(folder, `${LONG}.py`), LONG_NAMES);
  const options = { cwd: folder, encoding: "utf8", timeout: 5 * PATIENCE };
  const done = spawnSync(join(TOOLS, "dstar-check"), ["--report", "report.html"], options);
  assert.equal(done.status, 1, done.stdout + done.stderr);
  const args = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"];
  browser = await chromium.launch({ executablePath: process.env.DSTAR_CHROMIUM, args });
  page = await browser.newPage();
  page.setDefaultTimeout(PATIENCE);
  await page.goto(pathToFileURL(join(folder, "report.html")).href);
  assert.equal(await page.locator(".finding.error").count(), 2);
});

after(async () => {
  await browser?.close();
  rmSync(folder, { recursive: true, force: true });
});

for (const width of [360, 420, 800]) {
  test(`at ${width} px, neither the page nor any of its text scrolls sideways`, async () => {
    await page.setViewportSize({ width, height: 800 });
    mkdirSync(OUTPUT, { recursive: true });
    await page.screenshot({ path: join(OUTPUT, `report-${width}.png`), fullPage: true });
    // A drawing that would be too small to read scrolls within its own frame.
    const tooWide = await page
      .locator("html, .scroll:not(:has(svg)), details")
      .evaluateAll((all) =>
        all.filter((e) => e.scrollWidth > e.clientWidth).map((e) => `${e.tagName}.${e.className}`),
      );
    assert.deepEqual(tooWide, []);
  });
}

test("at 420 px, the plot of errors is seen whole", async () => {
  await page.setViewportSize({ width: 420, height: 800 });
  const frame = page.locator(".steps .scroll").first();
  assert.equal(await frame.evaluate((e) => e.scrollWidth - e.clientWidth), 0);
});
