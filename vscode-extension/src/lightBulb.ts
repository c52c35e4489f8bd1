// A menu of code actions that was asked for before the fix had been found.
import * as vscode from "vscode";
import type { CodeActionMiddleware } from "vscode-languageclient/node";

let latest = 0;

/**
 * VS Code gives up on the menu when any extension changes the file's diagnostics meanwhile.
 * If the user has done nothing since, the menu is opened again once the fix is there.
 */
export const provideCodeActions: NonNullable<CodeActionMiddleware["provideCodeActions"]> = async (
  document,
  range,
  context,
  token,
  next,
) => {
  const editor = vscode.window.activeTextEditor;
  const isMenu = context.triggerKind === vscode.CodeActionTriggerKind.Invoke && !context.only;
  if (!isMenu || editor?.document !== document) return next(document, range, context, token);
  const [request, version, selection] = [++latest, document.version, editor.selection];
  const patient = new vscode.CancellationTokenSource();
  try {
    const actions = await next(document, range, context, patient.token);
    const hasFix = actions?.some(
      (each) => "kind" in each && each.kind?.value === vscode.CodeActionKind.QuickFix.value,
    );
    const isUntouched =
      request === latest &&
      vscode.window.activeTextEditor === editor &&
      document.version === version &&
      editor.selection.isEqual(selection);
    if (token.isCancellationRequested && hasFix && isUntouched) {
      void vscode.commands.executeCommand("editor.action.quickFix");
    }
    return actions;
  } finally {
    patient.dispose();
  }
};
