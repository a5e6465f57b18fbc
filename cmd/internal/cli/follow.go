package cli

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cmd/internal/project"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// follow applies the folder whenever it has changed and then stood still, so
// that an editor's half-saved file is not taken for an edit. It polls, which also
// works in a container's volume and over a network.
func (r *running) follow(ctx context.Context) {
	const usual = 200 * time.Millisecond
	r.log.Info("watching the project", zap.String("folder", r.dir))
	// versions are those that the cluster may hold parts of, the latest last.
	versions := []*project.Project{r.project}
	for previous, pause := r.stamp, usual; retry.Sleep(ctx, pause); {
		began := time.Now()
		stamp := project.StampOf(r.dir, versions[len(versions)-1])
		pause = max(usual, 10*time.Since(began)) // for a folder of very many files
		if stamp == previous && stamp != r.stamp {
			r.stamp, versions = stamp, r.applyEdit(ctx, versions)
		}
		previous = stamp
	}
}

func (r *running) applyEdit(ctx context.Context, versions []*project.Project) []*project.Project {
	p, err := r.read(ctx)
	if err == nil {
		err = p.CheckSaved(versions[len(versions)-1])
	}
	var changes []project.Change
	whole := true
	if err == nil {
		changes, err = p.Apply(ctx, r.caller(), project.Options{Source: r.node.Name(), Earlier: versions, Unstarted: func(err error) {
			r.unstarted(err)
			whole = false
		}})
	}
	for _, change := range changes {
		if change.Change != project.Keep {
			r.log.Info(printable(describe(change)))
		}
	}
	made := effective(changes)
	switch {
	case err == nil:
		if r.log.Info("applied the project", zap.Int("changes", made)); whole {
			versions = nil
		}
		return append(versions, p)
	case ctx.Err() != nil:
		return versions
	}
	for _, line := range errorLines(err) {
		r.log.Error(printable(line))
	}
	if made == 0 {
		r.log.Warn("the edit was not applied; the node runs on as it was")
		return versions
	}
	r.log.Warn("the rest of the edit was not applied")
	return append(versions, p)
}
