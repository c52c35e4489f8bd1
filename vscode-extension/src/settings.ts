// The settings, as the server takes them.
import * as vscode from "vscode";
import type { Interpreter, Interpreters } from "./interpreter";

// Without an explicit choice the server looks near each file first.
function explicit({ path, source }: Interpreter): string {
  return source === ".venv" || source === "PATH" ? "" : path;
}

export function serverSettings({ server, all }: Interpreters): Record<string, unknown> {
  const settings = vscode.workspace.getConfiguration("dstar");
  return {
    python: server.root ? "" : explicit(server),
    roots: all.flatMap((each) =>
      each.root ? [{ uri: each.root.toString(), python: explicit(each), fallback: each.path }] : [],
    ),
    run: settings.get("run"),
    debounce: settings.get("debounce"),
    timeout: settings.get("timeout"),
    effort: settings.get("effort"),
    suggest: settings.get("suggest"),
    status: true,
  };
}
