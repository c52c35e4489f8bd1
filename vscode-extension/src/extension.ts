import { LanguageClient } from "vscode-languageclient/node";

let client: LanguageClient | undefined;

export async function activate(): Promise<void> {
  const documentSelector = [{ scheme: "file", language: "python" }];
  client = new LanguageClient("dstar", { command: "dstar-lsp" }, { documentSelector });
  await client.start();
}

export async function deactivate(): Promise<void> {
  await client?.stop();
}
