export default {
  build: { outDir: "out", rolldownOptions: { input: "page.js", output: { entryFileNames: "page.js" } } },
};
