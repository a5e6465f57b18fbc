package cli

import (
	"maps"
	"os"

	"github.com/spf13/pflag"

	"github.com/troupe-run/troupe/internal/node/config"
)

// nodeFlags declares the flags of a node. What it returns gives the settings:
// the flags over the configuration file over the defaults.
func nodeFlags(flags *pflag.FlagSet) func() (config.Config, error) {
	s := config.Default()
	texts := []struct {
		name    string
		setting *string
		usage   string
	}{
		{"data", &s.Data, "the `DIR` that holds the node's state"},
		{"http", &s.HTTP, "the `ADDR` for HTTP, and for MQTT over WebSocket"},
		{"mqtt", &s.MQTT, "the `ADDR` for MQTT"},
		{"name", &s.Name, "the node's `NAME` (default: made from the host's)"},
		{"cluster", &s.Cluster, "the `HOST:PORT` for other nodes, which use PORT+1 too; without --join it founds a cluster"},
		{"advertise", &s.Advertise, "the `HOST:PORT` that other nodes dial, if that is not --cluster"},
		{"anonymous", (*string)(&s.Anonymous), "the `ROLE` of callers without a token (default: none get in)"},
		{"tls-cert", &s.TLS.Cert, "the PEM `FILE` of a certificate, which turns on TLS for HTTP and MQTT"},
		{"tls-key", &s.TLS.Key, "the PEM `FILE` of its key"},
		{"log-level", &s.Log.Level, "the `LEVEL` of the log: debug, info, warn or error"},
		{"log-format", &s.Log.Format, "the `FORMAT` of the log: text or json"},
	}
	for _, t := range texts {
		flags.String(t.name, *t.setting, t.usage)
	}
	labels := flags.StringToString("label", nil, "a label of the node, as `K=V`; may be repeated")
	join := flags.StringSlice("join", nil, "the --cluster address of any member, as `HOST:PORT[,...]`")
	election := flags.Duration("election-timeout", 0, "the `TIME` that nodes may be out of touch before they elect a leader (default 350ms)")
	file := flags.String("config", "", "a YAML `FILE`, for all of these and the rest")

	return func() (config.Config, error) {
		s = config.Default() // so that a second call forgets what has left the file
		if *file != "" {
			if err := s.Load(*file); err != nil {
				return s, err
			}
		}
		for _, t := range texts {
			if f := flags.Lookup(t.name); f.Changed {
				*t.setting = f.Value.String()
			}
		}
		if flags.Changed("election-timeout") {
			s.ElectionTimeout = *election
		}
		if len(*join) > 0 {
			s.Join = *join
		}
		if s.Labels == nil {
			s.Labels = make(map[string]string)
		}
		maps.Copy(s.Labels, *labels)
		s.SystemToken, s.ClusterSecret = os.Getenv(systemTokenVariable), os.Getenv("TROUPE_CLUSTER_SECRET")
		return s, nil
	}
}
