// Command apps sends the same HTTP requests to real applications, directly and through the proxy, and compares the
// pages and the data. `make apps` installs the applications and runs it.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"slices"
	"syscall"
)

type options struct {
	proxy    string // the consentproxy binary
	giteaBin string
	only     string
	scenario string
	save     string
	verbose  bool
}

func main() {
	log.SetFlags(log.Ltime)
	var o options
	flag.StringVar(&o.proxy, "proxy", "", "the consentproxy `binary`")
	flag.StringVar(&o.giteaBin, "gitea", "", "the `directory` with gitea and git, which install.sh prints")
	flag.StringVar(&o.only, "only", "", "run one `application`: redmine or gitea")
	flag.StringVar(&o.scenario, "run", "", "compare one `run` with the direct one, such as marketing")
	flag.StringVar(&o.save, "save", "", "write the seed, and each run's configuration, logs and pages into this `directory`")
	flag.BoolVar(&o.verbose, "v", false, "also list each request of the masked runs, with its answer")
	flag.Parse()
	if err := compareApplications(o); err != nil {
		fmt.Fprintln(os.Stderr, "apps:", err)
		os.Exit(1)
	}
}

func compareApplications(o options) error {
	if o.proxy == "" || o.giteaBin == "" {
		return errors.New("-proxy and -gitea are required; `make apps` passes them")
	}
	applications := []application{redmine{}, gitea{binDir: o.giteaBin}}
	applications = slices.DeleteFunc(applications, func(a application) bool { return o.only != "" && a.name() != o.only })
	if len(applications) == 0 {
		return fmt.Errorf("-only: there is no application %q", o.only)
	}

	// Each of these would otherwise end this process before it has stopped the others.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	defer stop()
	var comparisons []comparison
	for _, app := range applications {
		found, err := compareScenarios(ctx, app, o)
		if err != nil {
			return fmt.Errorf("%s: %w", app.name(), err)
		}
		comparisons = append(comparisons, found...)
	}
	return report(os.Stdout, comparisons)
}

// compareScenarios runs an application directly, then in each scenario.
func compareScenarios(ctx context.Context, app application, o options) (comparisons []comparison, err error) {
	list, err := loadRequests(app.name() + "/requests.yaml")
	if err != nil {
		return nil, err
	}
	list = withSignIns(list, app.signIn)
	log.Printf("%s: seeding", app.name())
	f, err := newFixture(ctx, app, o)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, f.close()) }()

	direct, err := f.runDirectly(ctx, "direct", list)
	if err != nil {
		return nil, err
	}
	for _, s := range scenarios {
		if o.scenario != "" && s.name != o.scenario {
			continue
		}
		want := direct
		if opened, changed := withoutOverwrites(list); changed && s.needsConsent {
			if want, err = f.runDirectly(ctx, "direct without overwrites", opened); err != nil {
				return nil, err
			}
		}
		got, err := f.run(ctx, s, list)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", s.name, err)
		}
		if o.verbose && s.masks {
			for _, p := range got.pages {
				log.Printf("%s: %s", p.request.Name, p)
			}
		}
		comparisons = append(comparisons, compare(app.name(), s, want, got))
	}
	return comparisons, nil
}
