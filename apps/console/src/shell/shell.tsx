import './shell.css';
import { useInfiniteQuery, useQuery } from '@tanstack/react-query';
import { type ReactNode, Suspense } from 'react';
import { Link, useLocation } from 'wouter';
import { useLiveSocket } from '../api/live-events.js';
import { approvalsQuery, healthQuery } from '../api/queries.js';
import { Loading, Notice } from '../ui/states.js';
import { ErrorBoundary } from './error-boundary.js';
import logo from './logo.svg';
import { MainBranchStatus } from './main-branch-status.js';
import { NotificationSwitch } from './notifications.js';
import { SignedIn } from './sign-in.js';
import { ThemeSwitch } from './theme-switch.js';

function NavLink({ href, children }: { href: string; children: ReactNode }) {
  const [location] = useLocation();
  return (
    <Link href={href} aria-current={location.startsWith(href) ? 'page' : undefined}>
      {children}
    </Link>
  );
}

function OpenApprovalCount() {
  const { data = [], hasNextPage } = useInfiniteQuery(approvalsQuery);
  return data.length > 0 && <span className="count">{`${data.length}${hasNextPage ? '+' : ''}`}</span>;
}

function Banners() {
  const isDisconnected = useLiveSocket();
  const health = useQuery(healthQuery).data;
  const hint = (
    <>
      For a real model, start the server with <code>PINRUN_MODEL=openai/gpt-4.1-mini</code> or another, and
      its key, such as <code>OPENAI_API_KEY</code>.
    </>
  );
  return (
    <div className="banners">
      {isDisconnected && (
        <Notice tone="warning">
          <strong>Disconnected.</strong> This page catches up by itself once the server answers. If this
          lasts, check that Pinrun is running.
        </Notice>
      )}
      {health?.default_model === 'offline/echo' && (
        <Notice tone="info">
          Answers come from <code>offline/echo</code>, which repeats the prompt. {hint}
        </Notice>
      )}
      {health?.default_model === null && <Notice tone="info">No default model is set. {hint}</Notice>}
    </div>
  );
}

export function Shell({ children }: { children: ReactNode }) {
  const [location] = useLocation();
  return (
    <div className="shell">
      <a className="skip button" href="#main">
        Skip to the content
      </a>
      <header>
        <div className="top-bar">
          <Link className="brand" href="/runs">
            <img src={logo} alt="" width={20} height={20} />
            Pinrun
          </Link>
          <nav aria-label="Main">
            <NavLink href="/runs">Runs</NavLink>
            <NavLink href="/approvals">
              Approvals <OpenApprovalCount />
            </NavLink>
            <NavLink href="/workflows">Workflows</NavLink>
          </nav>
          <div className="top-tools">
            <MainBranchStatus />
            <NotificationSwitch />
            <ThemeSwitch />
            <SignedIn />
          </div>
        </div>
        <Banners />
      </header>
      <main id="main" tabIndex={-1}>
        <ErrorBoundary key={location.split('/')[1]}>
          <Suspense fallback={<Loading />}>{children}</Suspense>
        </ErrorBoundary>
      </main>
    </div>
  );
}
