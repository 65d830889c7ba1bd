import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  { files: ["src/web/pages/*.js"], languageOptions: { globals: globals.browser } },
  { files: ["tests/peers/**/*.js"], languageOptions: { globals: globals.node } },
];
