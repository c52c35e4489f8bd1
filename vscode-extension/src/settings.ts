// The settings, as the server takes them.
import * as vscode from "vscode";
import type { Interpreter } from "./interpreter";

export function serverSettings({ path, source }: Interpreter): Record<string, unknown> {
  const settings = vscode.workspace.getConfiguration("dstar");
  // Without an explicit choice the server looks near each file, and falls back on its own Python.
  return {
    python: source === ".venv" || source === "PATH" ? "" : path,
    run: settings.get("run"),
    debounce: settings.get("debounce"),
    timeout: settings.get("timeout"),
    effort: settings.get("effort"),
    suggest: settings.get("suggest"),
    status: true,
  };
}
