import typescript from "typescript-eslint";

export default [
  { ignores: ["bundled", "dist", "e2e/output"] },
  ...typescript.configs.strictTypeChecked,
  { languageOptions: { parserOptions: { projectService: true } } },
  { files: ["**/*.mjs", "**/*.cjs"], ...typescript.configs.disableTypeChecked },
];
