package cli

import (
	"cmp"
	"context"
	"errors"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/cmd/internal/project"
	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/environ/aktor"
	"github.com/troupe-run/troupe/internal/kit/kv"
	"github.com/troupe-run/troupe/internal/node"
	"github.com/troupe-run/troupe/internal/node/config"
)

func runCommand(plugins []aktor.Plugin) *cobra.Command {
	command := &cobra.Command{
		Use:   "run [PROJECT_DIR]",
		Short: "Start a node, and apply a project folder if one is given",
		Args:  arguments(0, 1),
	}
	settings := nodeFlags(command.Flags())
	watch := command.Flags().Bool("watch", false, "apply the project again whenever it is edited")
	name := projectFlag(command)
	command.RunE = func(c *cobra.Command, args []string) (err error) {
		r := running{command: c, dir: optional(args, 0, ""), name: *name, watch: *watch}
		if r.watch && len(args) == 0 {
			return errors.New("--watch needs a project folder, as in: troupe run . --watch")
		}
		hangUps := make(chan os.Signal, 1) // one that comes before the node is there waits for it
		signal.Notify(hangUps, syscall.SIGHUP)
		defer signal.Stop(hangUps)
		r.readSettings = func() (config.Config, error) {
			s, err := settings()
			s.Plugins, s.Environ.Folders = plugins, append(s.Environ.Folders, args...)
			return s, err
		}
		if r.settings, err = r.readSettings(); err != nil {
			return err
		}
		if r.log, err = node.NewLogger(r.settings.Log, c.ErrOrStderr()); err != nil {
			return err
		}
		if len(args) > 0 {
			// This comes before the node, so that a typing error opens no port and joins no cluster.
			if err := r.load(c.Context()); err != nil {
				return err
			}
		}
		return r.run(c.Context(), hangUps)
	}
	return command
}

// running is a node in the foreground.
type running struct {
	command  *cobra.Command
	settings config.Config
	log      *zap.Logger
	node     *node.Node
	// readSettings reads the file again, under the same flags.
	readSettings func() (config.Config, error)

	project   *project.Project // nil if none was given
	dir, name string
	watch     bool
	// stamp is that of the folder when it was last read.
	stamp project.Stamp
}

func (r *running) load(ctx context.Context) (err error) {
	if r.watch {
		r.stamp = project.StampOf(r.dir, nil)
	}
	r.project, err = r.read(ctx)
	return err
}

func (r *running) read(ctx context.Context) (*project.Project, error) {
	p, err := loadCompiled(ctx, r.dir, node.OfflineEngine(r.settings))
	if err == nil {
		p.Name = cmp.Or(r.name, p.Name)
	}
	return p, err
}

// run runs a node, and another if that one meets damage. The start of the next then reads the
// whole folder, and refuses it or sets it aside.
func (r *running) run(ctx context.Context, hangUps <-chan os.Signal) (err error) {
	for lastDamage := (time.Time{}); ; lastDamage = time.Now() {
		if r.node, err = node.Start(r.settings, r.log); err != nil {
			return err
		}
		err = r.serve(ctx, hangUps)
		_, damaged := errors.AsType[*kv.Damage](err)
		if err = errors.Join(err, r.node.Stop()); !damaged || ctx.Err() != nil || time.Since(lastDamage) < time.Minute {
			return err
		}
		r.log.Warn("starting again, to check the data folder", zap.Error(err))
	}
}

// serve returns when the node is to stop.
func (r *running) serve(ctx context.Context, hangUps <-chan os.Signal) error {
	var following sync.WaitGroup
	defer following.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	following.Go(func() { r.reloadAt(ctx, hangUps) })
	if err := r.getReady(ctx); err != nil && ctx.Err() == nil {
		return err
	}
	if r.watch && ctx.Err() == nil {
		following.Go(func() { r.follow(ctx) })
	}
	select {
	case <-ctx.Done():
		r.log.Info("stopping")
		return nil
	case <-r.node.Exit():
		r.log.Info("stopping", zap.String("reason", "service/environ was asked to"))
		return nil
	case err := <-r.node.Fatal():
		if errors.Is(err, cluster.ErrRemoved) { // on purpose, so no supervisor should start it again
			r.log.Warn("stopping", zap.String("reason", err.Error()))
			return nil
		}
		return err
	}
}

// reloadAt reloads the settings at each signal, until ctx ends.
func (r *running) reloadAt(ctx context.Context, signals <-chan os.Signal) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-signals:
		}
		settings, err := r.readSettings()
		if err == nil {
			err = r.node.Reload(settings)
		}
		if err != nil {
			r.log.Error("cannot reload; the old settings and certificate stay", zap.Error(err))
		}
	}
}

func (r *running) getReady(ctx context.Context) error {
	n := r.node
	err := n.Await(ctx)
	if err == nil && r.project != nil {
		err = r.apply(ctx)
	}
	if err != nil {
		return err
	}
	n.Announce()
	r.log.Info("ready", zap.String("node", n.Name()), zap.String("http", n.Contact.HTTP), zap.String("mqtt", n.Contact.MQTT))
	if err := r.offerConsole(ctx); err != nil || r.project == nil {
		return err
	}
	return suggest(r.command.OutOrStdout(), r.project.Samples, r.settings, n.Contact)
}

func (r *running) caller() project.Caller {
	return &remote.Caller{
		Transport: remote.InProcess{Node: r.node.Node},
		Waiting:   func(err error) { r.log.Warn("waiting to apply the project", zap.Error(err)) },
	}
}

// unstarted lets the node go on, since one broken script must not keep the broker down.
func (r *running) unstarted(err error) {
	r.log.Error("an aktor of the project did not start", zap.Error(err))
}

// apply stores only the folder's edits, since a restart must not undo what was
// acknowledged.
func (r *running) apply(ctx context.Context) error {
	changes, err := r.project.Apply(ctx, r.caller(), project.Options{Source: r.node.Name(), Unstarted: r.unstarted})
	if err != nil {
		return err
	}
	for _, change := range changes {
		if change.Change == project.Update {
			r.log.Info("the project replaces", zap.String("of", change.Of), zap.String("kind", change.Kind), zap.String("id", change.ID))
		}
	}
	made := effective(changes)
	r.log.Info("applied the project", zap.Int("changes", made))
	if kept := len(changes) - made; kept > 0 {
		r.log.Info("the cluster also runs what the project does not declare; troupe apply --dry-run lists it", zap.Int("things", kept))
	}
	return nil
}
