package cli

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cmd/internal/project"
	"github.com/troupe-run/troupe/cmd/internal/ruletest"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/node"
	"github.com/troupe-run/troupe/internal/node/config"
)

func testCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "test [DIR]",
		Short:   "Run a project's rule tests, on a virtual clock and with no server",
		Example: "  troupe test home --run 'alert' -v",
		Args:    arguments(0, 1),
	}
	var r testRun
	flags := command.Flags()
	only := flags.String("run", "", "only the tests whose names match a `REGEXP`")
	file := flags.String("config", "", "a node's YAML `FILE`, for its services, libraries and limits")
	flags.BoolVarP(&r.verbose, "verbose", "v", false, "print all that happens")
	flags.BoolVar(&r.asJSON, "json", false, "print each result as a JSON object")
	command.RunE = func(c *cobra.Command, args []string) error {
		settings := config.Default()
		if *file != "" {
			if err := settings.Load(*file); err != nil {
				return err
			}
		}
		const usualRounds = 32
		r.options = ruletest.Options{Engine: node.OfflineEngine(settings), LoopRounds: cmp.Or(int(settings.Limits.LoopRounds), usualRounds)}
		tests, err := loadTests(c.Context(), optional(args, 0, "."), *only, r.options.Engine)
		if err != nil {
			return err
		}
		return r.all(c, tests)
	}
	return command
}

func loadCompiled(ctx context.Context, dir string, options engine.Options) (*project.Project, error) {
	p, err := project.Load(dir)
	if err != nil {
		return nil, err
	}
	return p, p.Compile(ctx, options)
}

// loadTests fails if there are none, since that must not pass for a success.
func loadTests(ctx context.Context, dir, only string, options engine.Options) ([]*ruletest.Test, error) {
	wanted, err := regexp.Compile(only)
	if err != nil {
		return nil, fmt.Errorf("--run: %w", err)
	}
	p, err := loadCompiled(ctx, dir, options)
	if err != nil {
		return nil, err
	}
	if len(p.Tests) == 0 {
		return nil, fmt.Errorf(`%s has no document of "kind: test"; troupe init writes an example`, dir)
	}
	tests := slices.DeleteFunc(p.Tests, func(t *ruletest.Test) bool { return !wanted.MatchString(t.Name) })
	if len(tests) == 0 {
		return nil, fmt.Errorf("no test's name matches %s", only)
	}
	return tests, nil
}

type testRun struct {
	options         ruletest.Options
	verbose, asJSON bool
}

func (r *testRun) all(c *cobra.Command, tests []*ruletest.Test) error {
	progress := showProgress(c)
	defer progress.end()
	if r.verbose && !r.asJSON {
		r.options.Tell = func(at time.Time, what string) {
			_ = say(c, "      %s  %s", at.Format(time.DateTime+".000"), what) // the result's line reports it
		}
	}
	failed := 0
	for i, test := range tests {
		progress.set("testing", i, len(tests))
		result := test.Run(c.Context(), r.options)
		if err := context.Cause(c.Context()); err != nil {
			return err
		}
		if err := r.report(c, result); err != nil {
			return err
		}
		if !result.Passed {
			failed++
		}
	}
	switch {
	case failed > 0:
		return fmt.Errorf("%d of %s failed", failed, count(len(tests), "test"))
	case r.asJSON:
		return nil
	default:
		return say(c, "%s passed", count(len(tests), "test"))
	}
}

func (r *testRun) report(c *cobra.Command, result ruletest.Result) error {
	switch {
	case r.asJSON:
		return sayJSON(c, result)
	case result.Passed:
		return say(c, "ok    %s", result.Name)
	}
	err := say(c, "FAIL  %s", result.Name)
	for _, problem := range result.Problems {
		err = cmp.Or(err, say(c, "      %s: %s", problem.At, problem.Message))
		for _, line := range problem.Details {
			err = cmp.Or(err, say(c, "        %s", line))
		}
	}
	return err
}
