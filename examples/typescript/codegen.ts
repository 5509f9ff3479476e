import type { CodegenConfig } from "@graphql-codegen/cli";

const config: CodegenConfig = {
  // A running server's URL works here too: introspection needs no token.
  schema: "../../schema.graphql",
  documents: "src/*.ts",
  emitLegacyCommonJSImports: false,
  generates: {
    "src/generated/": {
      preset: "client",
      presetConfig: { fragmentMasking: false },
      config: {
        documentMode: "string",
        enumsAsTypes: true,
        useTypeImports: true,
        strictScalars: true,
        // Money stays a string, so that no amount passes through a float.
        scalars: { Money: "string", Decimal: "string", Date: "string", DateTime: "string", JSON: "unknown" },
      },
    },
  },
};

export default config;
