// From here and not from a style sheet, so that Vite lists its licence.
import "@fontsource-variable/inter/index.css";
import "./styles/index.css";

import { QueryClientProvider } from "@tanstack/react-query";
import { StrictMode } from "react";
import { createRoot } from "react-dom/client";
import { BrowserRouter } from "react-router";

import { queryClient, root } from "./api/client";
import { applyTheme, recall } from "./preferences";
import { AllRoutes } from "./routes";
import { CrashGuard } from "./shell/CrashGuard";
import { Toasts } from "./ui/Toasts";

applyTheme(recall("theme"));

createRoot(document.getElementById("root") ?? document.body).render(
  <StrictMode>
    <QueryClientProvider client={queryClient}>
      <BrowserRouter basename={root}>
        <CrashGuard>
          <AllRoutes />
        </CrashGuard>
        <Toasts />
      </BrowserRouter>
    </QueryClientProvider>
  </StrictMode>,
);
