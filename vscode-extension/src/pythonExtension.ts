// Microsoft's Python extension, which need not be installed.
import * as vscode from "vscode";

interface Environments {
  getActiveEnvironmentPath(resource?: vscode.Uri): { path: string };
  onDidChangeActiveEnvironmentPath: vscode.Event<unknown>;
}

export async function pythonEnvironments(): Promise<Environments | undefined> {
  const extension = vscode.extensions.getExtension<{ environments?: Environments } | undefined>(
    "ms-python.python",
  );
  try {
    return (await extension?.activate())?.environments;
  } catch {
    return undefined;
  }
}
