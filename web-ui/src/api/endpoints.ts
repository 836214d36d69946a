import { useQuery, type UseQueryResult } from "@tanstack/react-query";

import { api, call, type Schemas } from "./client";

export function useEndpoints(): UseQueryResult<Schemas["Endpoints"]> {
  return useQuery({ queryKey: ["endpoints"], queryFn: () => call(api.GET("/api/v1/endpoints")) });
}
