import { useQuery } from '@tanstack/react-query';
import { Compass } from 'lucide-react';
import { lazy } from 'react';
import { Link, Redirect, Route, Switch } from 'wouter';
import { sessionQuery } from './api/session.js';
import { ApprovalsPage } from './approvals/approvals-page.js';
import { RunsPage } from './runs/runs-page.js';
import { Shell } from './shell/shell.js';
import { SignIn } from './shell/sign-in.js';
import { EmptyState, Loaded } from './ui/states.js';

type WorkflowRouteParams = { id: string; tab?: string; item?: string };

const RunPage = lazy(async () => ({ default: (await import('./run/run-page.js')).RunPage }));
const WorkflowsPage = lazy(async () => ({
  default: (await import('./workflows/workflows-page.js')).WorkflowsPage,
}));
const WorkflowPage = lazy(async () => ({
  default: (await import('./workflows/workflow-page.js')).WorkflowPage,
}));

function Views() {
  return (
    <Switch>
      <Route path="/">
        <Redirect to="/runs" replace />
      </Route>
      <Route path="/runs" component={RunsPage} />
      <Route path="/runs/:id/:tab?">{({ id, tab }) => <RunPage key={id} id={id} tab={tab} />}</Route>
      <Route path="/approvals" component={ApprovalsPage} />
      <Route path="/workflows" component={WorkflowsPage} />
      <Route<WorkflowRouteParams> path="/workflows/:id/:tab?/:item?">
        {(params) => <WorkflowPage key={params.id} {...params} />}
      </Route>
      <Route>
        <EmptyState icon={Compass} title="There is no such page">
          Check the address, or go to <Link href="/runs">the runs</Link>.
        </EmptyState>
      </Route>
    </Switch>
  );
}

export function App() {
  return (
    <Loaded query={useQuery(sessionQuery)}>
      {(session) =>
        !session.scopes.includes('read') ? (
          <SignIn tokenWithoutReadScope={session.name} />
        ) : (
          <Shell>
            <Views />
          </Shell>
        )
      }
    </Loaded>
  );
}
