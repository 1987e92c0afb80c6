import { askForToken, authorization, getJson, NeedsToken } from "./token.js";

const getSpec = () =>
  getJson("openapi.json").catch((error) => {
    if (error instanceof NeedsToken) return askForToken().then(getSpec);
    throw error;
  });

SwaggerUIBundle({
  dom_id: "#swagger",
  spec: await getSpec(),
  requestInterceptor(request) {
    Object.assign(request.headers, authorization());
    return request;
  },
});
