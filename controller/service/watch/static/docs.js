import { authorization, getJson } from "./token.js";

SwaggerUIBundle({
  dom_id: "#swagger",
  spec: await getJson("openapi.json"),
  requestInterceptor(request) {
    Object.assign(request.headers, authorization());
    return request;
  },
});
