import type { ReactNode } from "react";
import { Navigate, Route, Routes } from "react-router";

import { Device, DeviceApproved } from "./entry/Device";
import { SetPassword } from "./entry/SetPassword";
import { SignIn, SignUp } from "./entry/SignIn";
import { PROJECT_PAGES, SERVER_PAGES, type PageEntry } from "./pages";
import { Home, NoSuchPage, ProjectGate, RoleGate, SessionGate } from "./shell/gates";
import { Shell } from "./shell/Shell";

export function AllRoutes(): ReactNode {
  return (
    <Routes>
      <Route path="sign-in" element={<SignIn />} />
      <Route path="sign-up" element={<SignUp />} />
      <Route path="set-password" element={<SetPassword />} />
      <Route path="change-password" element={<Navigate to="/account" replace />} />
      <Route path="device/success" element={<DeviceApproved />} />
      <Route element={<SessionGate />}>
        <Route path="device" element={<Device />} />
        <Route element={<Shell />}>
          <Route index element={<Home />} />
          <Route path="projects" element={<Navigate to="/spaces" replace />} />
          <Route path="projects/:project" element={<ProjectGate />}>
            {Object.values(PROJECT_PAGES).flat().map(routeTo)}
          </Route>
          {SERVER_PAGES.map(routeTo)}
          <Route path="*" element={<NoSuchPage />} />
        </Route>
      </Route>
    </Routes>
  );
}

function routeTo({ path, view: View, needs }: PageEntry): ReactNode {
  const element = (
    <RoleGate needs={needs}>
      <View />
    </RoleGate>
  );
  return <Route key={path} path={path} element={element} />;
}
