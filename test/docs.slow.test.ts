import { pages, testCodeBlocks } from "./docs.js";

testCodeBlocks(pages.filter((page) => page !== "README.md"));
