export { composeMiddleware, type Middleware, withMiddleware } from "./middleware.ts";
