// The status bar item: the verdict on the active file, or why there is no server.
import * as vscode from "vscode";

const ICONS = {
  checking: "sync~spin",
  pass: "check",
  fail: "error",
  inconclusive: "question",
  unfinished: "edit",
  paused: "debug-pause",
  error: "warning",
  idle: "circle-outline",
};

export interface FileStatus {
  uri: string;
  state: keyof typeof ICONS;
  text: string;
}

export class Status implements vscode.Disposable {
  private readonly item = vscode.window.createStatusBarItem("status");
  private readonly files = new Map<string, FileStatus>();
  private server = { text: "Starting", failed: false };
  private readonly listeners = vscode.Disposable.from(
    vscode.window.onDidChangeActiveTextEditor(() => {
      this.draw();
    }),
    vscode.workspace.onDidCloseTextDocument(({ uri }) => this.files.delete(uri.toString())),
  );

  constructor() {
    this.item.name = "dstar";
    this.draw();
  }

  setServer(text: string, failed = false): void {
    this.server = { text, failed };
    this.files.clear();
    this.draw();
  }

  setFile(status: FileStatus): void {
    this.files.set(vscode.Uri.parse(status.uri).toString(), status);
    this.draw();
  }

  private draw(): void {
    const document = vscode.window.activeTextEditor?.document;
    if (document?.languageId !== "python") {
      this.item.hide();
      return;
    }
    const notebook = vscode.window.activeNotebookEditor?.notebook;
    const file =
      this.files.get(document.uri.toString()) ??
      (notebook && this.files.get(notebook.uri.toString()));
    const state = this.server.failed ? "error" : (file?.state ?? "idle");
    const words = state === "paused" ? "paused by a syntax error" : state;
    this.item.text = `$(${ICONS[state]}) dstar${state === "idle" ? "" : `: ${words}`}`;
    this.item.tooltip = [file?.text, this.server.text].filter(Boolean).join("\n");
    this.item.command = this.server.failed ? "dstar.restart" : "dstar.check";
    this.item.show();
  }

  dispose(): void {
    this.listeners.dispose();
    this.item.dispose();
  }
}
