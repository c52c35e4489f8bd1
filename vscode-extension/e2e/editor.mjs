// Real VS Code (code-server) with the built .vsix, in headless Chromium.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { chromium } from "playwright-core";
import { EDITORS, eventually, PATIENCE, PROJECT } from "./fixtures.mjs";

const OUTPUT = join(PROJECT, "vscode-extension/e2e/output");
const STEP = 5000; // for one try at something that is tried again
const SETTINGS = {
  "chat.disableAIFeatures": true,
  "editor.minimap.enabled": false,
  "editor.stickyScroll.enabled": false,
  "extensions.autoCheckUpdates": false,
  "extensions.autoUpdate": false,
  "extensions.ignoreRecommendations": true,
  "files.autoSave": "off",
  "security.workspace.trust.startupPrompt": "never",
  "telemetry.telemetryLevel": "off",
  "update.mode": "none",
  "workbench.enableExperiments": false,
  "workbench.secondarySideBar.defaultVisibility": "hidden",
  "workbench.startupEditor": "none",
};
const BROWSER = [
  ...["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"],
  ...["--disable-background-networking", "--disable-component-update"],
];

export class Editor {
  constructor(home) {
    this.home = home;
  }

  async launch(folder, { settings = {}, scale = 1 } = {}) {
    const { home } = this;
    mkdirSync(join(home, "data/User"), { recursive: true });
    writeFileSync(join(home, "data/User/settings.json"), JSON.stringify({ ...SETTINGS, ...settings }));
    // code-server takes `node` from PATH, and needs its own.
    const env = { HOME: home, PATH: `${EDITORS}:/usr/bin:/bin`, EXTENSIONS_GALLERY: "{}" };
    const flags = ["--user-data-dir", join(home, "data"), "--extensions-dir", join(home, "ext")];
    flags.push("--disable-telemetry", "--disable-update-check");
    const vsix = join(PROJECT, "vscode-extension/dstar.vsix");
    execFileSync("code-server", [...flags, "--install-extension", vsix], { env, timeout: PATIENCE });

    flags.push("--bind-addr", "127.0.0.1:0", "--auth", "none", "--disable-proxy");
    this.server = spawn("code-server", flags, { env, detached: true });
    for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => process.exit(1));
    process.once("exit", () => this.kill());
    let log = "";
    this.server.stdout.on("data", (text) => (log += text));
    this.server.stderr.on("data", (text) => (log += text));
    const executablePath = process.env.DSTAR_CHROMIUM;
    this.browser = await chromium.launch({ executablePath, args: BROWSER });
    const address = await eventually("code-server", () => /http:\/\/127\.0\.0\.1:\d+/.exec(log)?.[0]);

    const viewport = { width: 1280, height: 800 };
    this.page = await this.browser.newPage({ viewport, deviceScaleFactor: scale });
    this.page.setDefaultTimeout(PATIENCE);
    const kind = folder.endsWith(".code-workspace") ? "workspace" : "folder";
    await this.page.goto(`${address}/?${kind}=${encodeURIComponent(folder)}`);
  }

  async close() {
    await this.browser?.close();
    if (this.server?.exitCode === null) await Promise.all([once(this.server, "close"), this.kill()]);
    const logs = join(this.home, "data/logs");
    if (existsSync(logs)) cpSync(logs, join(OUTPUT, "logs"), { recursive: true });
  }

  kill() {
    try {
      process.kill(-this.server.pid, "SIGKILL");
    } catch {
      // It has ended already.
    }
  }

  find(selector, hasText) {
    return this.page.locator(selector, { hasText }).first();
  }

  async open(name) {
    await eventually(`the file ${name}`, async () => {
      await this.page.mouse.move(0, 600); // or a tooltip may cover the row
      await this.find(".explorer-folders-view .monaco-list-row", name).dblclick({ timeout: STEP });
      await this.page.mouse.move(0, 600);
      await this.find(".tab.active", name).waitFor({ timeout: STEP });
      return true;
    });
    await this.find(".view-line:visible").waitFor();
  }

  /** Opens a list with `show` until it has a row with `text`, and accepts that row. */
  async choose(show, list, text, picture) {
    const { keyboard } = this.page;
    await eventually(`the choice ${text}`, async () => {
      await keyboard.press("Escape");
      await show();
      await this.find(`${list} .monaco-list-row`, text).waitFor({ timeout: STEP });
      for (let rows = 0; rows < 20; rows++) {
        if (await this.find(`${list} .monaco-list-row.focused`, text).isVisible()) return true;
        await keyboard.press("ArrowDown");
      }
      return false;
    });
    if (picture) await this.screenshot(picture);
    await keyboard.press("Enter");
  }

  async type(text) {
    await this.page.keyboard.press("F1");
    await this.find(".quick-input-box input").fill(text, { timeout: STEP });
  }

  command(title) {
    return this.choose(() => this.type(`>${title}`), ".quick-input-list", title);
  }

  /** In a saved file. The menu may close by itself, so this tries until the text has changed. */
  codeAction(title, picture) {
    const show = () => this.page.keyboard.press("Control+Period");
    return eventually(`the edit of ${title}`, async () => {
      await this.choose(show, ".action-widget", title, picture);
      await this.find(".tab.active.dirty").waitFor({ timeout: PATIENCE / 3 });
      return true;
    });
  }

  /** Repeats `act` until `locator` is in `state`. */
  repeat(act, locator, state = "visible") {
    return eventually(String(locator), async () => {
      await act();
      await locator.waitFor({ state, timeout: STEP });
      return true;
    });
  }

  goTo(line, column) {
    return eventually(`line ${line}`, async () => {
      await this.type(`:${line}:${column}`);
      await this.find(".quick-input-list .monaco-list-row", `line ${line}`).waitFor({ timeout: STEP });
      await this.page.keyboard.press("Enter");
      await this.find(".statusbar-item", `Ln ${line}, Col ${column}`).waitFor({ timeout: STEP });
      return true;
    });
  }

  /** The numbers of the visible lines that have an error's squiggle. */
  errorLines() {
    return this.page.locator(".editor-instance .squiggly-error").evaluateAll((squiggles) => {
      const top = (element) => element.parentElement.style.top;
      const numbers = [...document.querySelectorAll(".editor-instance .line-numbers")];
      const line = (squiggle) => numbers.find((each) => top(each) === top(squiggle))?.textContent;
      return [...new Set(squiggles.map((each) => Number(line(each))))];
    });
  }

  status(state) {
    return this.find(".statusbar-item", `dstar: ${state}`);
  }

  async save() {
    await this.find(".tab.active.dirty").waitFor();
    await this.repeat(() => this.page.keyboard.press("Control+s"), this.find(".tab.active:not(.dirty)"));
  }

  screenshot(name) {
    return this.page.screenshot({ path: join(OUTPUT, `${name}.png`) });
  }
}
