/** Written by the build: the client bundles and the pages, by path. */
declare module "#files" {
  const served: Record<string, { type: string; body: string; etag: string } | undefined>;
  export default served;
}
