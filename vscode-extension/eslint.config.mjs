import typescript from "typescript-eslint";

export default [
  { ignores: ["bundled", "dist", "e2e/output", "e2e/python-stand-in"] },
  ...typescript.configs.strictTypeChecked,
  { languageOptions: { parserOptions: { projectService: true } } },
  { files: ["**/*.mjs"], ...typescript.configs.disableTypeChecked },
];
