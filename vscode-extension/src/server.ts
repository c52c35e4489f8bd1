// The life of the bundled server. Starts and stops take turns.
import * as vscode from "vscode";
import { CloseAction, ErrorAction, LanguageClient } from "vscode-languageclient/node";
import { findInterpreters, rootFolders, type Interpreters } from "./interpreter";
import { provideCodeActions } from "./lightBulb";
import { serverSettings } from "./settings";
import type { FileStatus, Status } from "./status";

const SCHEMES = ["file", "untitled", "vscode-notebook-cell"];
const MAX_REVIVALS = 3;

export class Server {
  private running?: { client: LanguageClient; interpreters: Interpreters };
  private fault?: string;
  private turn = Promise.resolve();

  constructor(
    private readonly launcher: string,
    private readonly log: vscode.LogOutputChannel,
    private readonly status: Status,
  ) {}

  /** Starts the server unless it is running on the right interpreter. Repeats no error. */
  refresh(): Promise<void> {
    return this.inTurn(async () => {
      const interpreters = await findInterpreters().catch(async (error: unknown) => {
        await this.halt();
        throw error;
      });
      for (const { root, path, source, fault } of interpreters.all) {
        if (root) this.log.info(`${root.fsPath}: ${fault ?? `${path} (from ${source})`}`);
      }
      if (interpreters.server.path === this.running?.interpreters.server.path) {
        this.running.interpreters = interpreters;
        await this.sendSettings();
        return;
      }
      await this.halt();
      await this.start(interpreters);
    });
  }

  /** Tries again after a failure: the user may have installed NumPy since. */
  async recover(): Promise<void> {
    if (this.fault) await this.refresh();
  }

  restart(): Promise<void> {
    this.fault = undefined;
    void this.stop();
    return this.refresh();
  }

  stop(): Promise<void> {
    return this.inTurn(() => this.halt());
  }

  configure(): Promise<void> {
    return this.inTurn(() => this.sendSettings());
  }

  async execute(command: string, argument: unknown): Promise<void> {
    await this.turn;
    if (!this.running) await this.restart();
    const request = { command, arguments: [argument] };
    await this.running?.client.sendRequest("workspace/executeCommand", request);
  }

  private inTurn(step: () => Promise<void>): Promise<void> {
    this.turn = this.turn.then(step).catch((error: unknown) => {
      this.report(error instanceof Error ? error.message : String(error));
    });
    return this.turn;
  }

  private async sendSettings(): Promise<void> {
    if (!this.running) return;
    const settings = { dstar: serverSettings(this.running.interpreters) };
    await this.running.client.sendNotification("workspace/didChangeConfiguration", { settings });
  }

  private async start(interpreters: Interpreters): Promise<void> {
    const name = `${interpreters.server.path} (from ${interpreters.server.source})`;
    this.log.info(`Starting on ${name}`);
    this.status.setServer(`Started on ${name}`);
    const client = this.createClient(interpreters, name);
    client.onNotification("dstar/status", (status: FileStatus) => {
      this.status.setFile(status);
    });
    try {
      await client.start();
    } catch (error) {
      throw new Error(`dstar's server did not start on ${name}: ${String(error)}`);
    }
    this.running = { client, interpreters };
    this.fault = undefined;
  }

  private createClient(interpreters: Interpreters, name: string): LanguageClient {
    let revivals = 0;
    const closed = (): { action: CloseAction; handled: boolean } => {
      if (this.running?.client === client) {
        if (revivals++ < MAX_REVIVALS) return { action: CloseAction.Restart, handled: true };
        this.running = undefined;
        this.report(`dstar's server keeps stopping on ${name}.`);
      }
      return { action: CloseAction.DoNotRestart, handled: true };
    };
    const client = new LanguageClient(
      "dstar",
      {
        command: interpreters.server.path,
        args: ["-I", "-S", this.launcher],
        // An active environment is on PATH, and must not take precedence over .venv.
        options: { cwd: rootFolders()[0]?.fsPath, env: { ...process.env, VIRTUAL_ENV: "" } },
      },
      {
        documentSelector: SCHEMES.map((scheme) => ({ scheme, language: "python" })),
        initializationOptions: () => serverSettings(this.running?.interpreters ?? interpreters),
        middleware: { provideCodeActions },
        outputChannel: this.log,
        errorHandler: { error: () => ({ action: ErrorAction.Continue }), closed },
      },
    );
    return client;
  }

  private async halt(): Promise<void> {
    const client = this.running?.client;
    this.running = undefined;
    await client?.dispose().catch((error: unknown) => {
      this.log.warn(`The server did not stop in time: ${String(error)}`);
    });
  }

  private report(message: string): void {
    this.status.setServer(message, true);
    if (message === this.fault) return;
    this.fault = message;
    this.log.error(message);
    void vscode.window.showErrorMessage(message, "Set Interpreter", "Show Log").then((choice) => {
      if (choice === "Show Log") this.log.show();
      if (choice === "Set Interpreter") {
        void vscode.commands.executeCommand("workbench.action.openSettings", "dstar.python");
      }
    });
  }
}
