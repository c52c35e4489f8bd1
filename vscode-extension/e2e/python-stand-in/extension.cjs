// The environment of a root is the one that its file selected.txt names.
const { existsSync, readFileSync, watchFile } = require("node:fs");
const { join } = require("node:path");
const vscode = require("vscode");

exports.activate = () => {
  const changed = new vscode.EventEmitter();
  const fileOf = (folder) => join(folder.uri.fsPath, "selected.txt");
  const getActiveEnvironmentPath = (resource) => {
    const folder = resource && vscode.workspace.getWorkspaceFolder(resource);
    const isSelected = folder && existsSync(fileOf(folder));
    const path = isSelected ? readFileSync(fileOf(folder), "utf8") : "python";
    return { id: path, path };
  };
  for (const folder of vscode.workspace.workspaceFolders ?? []) {
    watchFile(fileOf(folder), { interval: 200 }, () => {
      changed.fire({ ...getActiveEnvironmentPath(folder.uri), resource: folder });
    });
  }
  const environments = { getActiveEnvironmentPath, onDidChangeActiveEnvironmentPath: changed.event };
  return { ready: Promise.resolve(), environments };
};
