package bridge

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math"
	"net/url"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/troupe-run/troupe/internal/kit/document"
)

// Config describes one bridge. It is documented in docs/bridges.md.
type Config struct {
	Name         string `yaml:"name"`
	URL          string `yaml:"url"`
	ClientID     string `yaml:"client_id"`
	User         string `yaml:"user"`
	Password     string `yaml:"password"`
	PasswordFile string `yaml:"password_file"`
	TLS          TLS    `yaml:"tls"`

	In  Mappings `yaml:"in"`
	Out Mappings `yaml:"out"`
	// Back is for a bridge back that cannot be found by asking.
	Back *Back `yaml:"back"`

	KeepAlive       time.Duration `yaml:"keep_alive"`
	SessionExpiry   time.Duration `yaml:"session_expiry"`
	BacklogMessages uint          `yaml:"backlog_messages"`
	BacklogBytes    int           `yaml:"-"`
}

// TLS says whom to trust, and who to be. CA, Cert and Key name PEM files.
type TLS struct {
	CA         string `yaml:"ca"`
	Cert       string `yaml:"cert"`
	Key        string `yaml:"key"`
	ServerName string `yaml:"server_name"`
	Insecure   bool   `yaml:"insecure"`
}

// Back is how the other broker's own bridge signs in here. The zero Back says
// that it has none.
type Back struct {
	User     string `yaml:"user"`
	ClientID string `yaml:"client_id"`
}

// transport is what the scheme of a URL stands for.
type transport struct {
	port           string
	tls, websocket bool
}

var transports = map[string]transport{
	"mqtt": {port: "1883"}, "tcp": {port: "1883"},
	"mqtts": {port: "8883", tls: true}, "ssl": {port: "8883", tls: true}, "tls": {port: "8883", tls: true},
	"ws": {websocket: true}, "wss": {websocket: true, tls: true},
}

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// Check says what is wrong with the settings. It repeats no secret.
func (c *Config) Check() error {
	switch {
	case !validName.MatchString(c.Name):
		return errors.New("name must be 1 to 64 letters, digits, dots, dashes and underscores")
	case len(c.In)+len(c.Out) == 0:
		return errors.New(`it needs topics under in or out; write a lone # in quotes, as "#"`)
	case c.Password != "" && c.PasswordFile != "":
		return errors.New("give password or password_file, not both")
	case c.KeepAlive != 0 && (c.KeepAlive < time.Second || c.KeepAlive > 18*time.Hour):
		return errors.New("keep_alive must be from 1s to 18h")
	case c.SessionExpiry != 0 && c.SessionExpiry < time.Second:
		return errors.New("session_expiry must be at least 1s")
	case c.Back != nil && (c.Back.User == "") != (c.Back.ClientID == ""):
		return errors.New("back needs both user and client_id")
	}
	if err := cmp.Or(c.checkURL(), c.In.check(inward), c.Out.check(outward)); err != nil {
		return err
	}
	_, passwordErr := c.password()
	_, tlsErr := c.TLS.load()
	return cmp.Or(passwordErr, tlsErr)
}

func (c *Config) checkURL() error {
	u, err := url.Parse(c.URL)
	if err != nil || u.Hostname() == "" {
		return errors.New("url must be such as mqtt://HOST:1883 or mqtts://HOST:8883")
	}
	_, portErr := strconv.ParseUint(cmp.Or(u.Port(), "1"), 10, 16)
	switch t, known := transports[u.Scheme]; {
	case !known:
		return errors.New("url must start with mqtt://, mqtts://, ws:// or wss://")
	case strings.Contains(c.URL, "@"):
		return errors.New("url must hold no credentials; give them as user and password")
	case portErr != nil:
		return errors.New("url has a port above 65535")
	case !t.websocket && strings.Trim(u.Path, "/")+u.RawQuery != "":
		return errors.New("url can have a path only with ws:// or wss://")
	case !t.tls && c.TLS != TLS{}:
		return errors.New("tls is set, so url must start with mqtts:// or wss://")
	}
	return nil
}

// shownURL leaves out the query, where some brokers want a token.
func (c *Config) shownURL() string {
	shown, _, _ := strings.Cut(c.URL, "?")
	return shown
}

// password and TLS.load read their files for each connection, so that these can
// be renewed under a running node.
func (c *Config) password() (string, error) {
	if c.PasswordFile == "" {
		return c.Password, nil
	}
	data, err := os.ReadFile(c.PasswordFile)
	if err == nil {
		data, err = document.Text(data)
	}
	if err != nil {
		return "", fmt.Errorf("password_file: %w", err)
	}
	return strings.TrimRight(string(data), "\r\n"), nil
}

func (t TLS) load() (*tls.Config, error) {
	config := &tls.Config{ServerName: t.ServerName, InsecureSkipVerify: t.Insecure}
	if t.CA != "" {
		pem, err := os.ReadFile(t.CA)
		if err != nil {
			return nil, fmt.Errorf("tls.ca: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("tls.ca: %s holds no certificate in PEM", t.CA)
		}
	}
	if (t.Cert == "") != (t.Key == "") {
		return nil, errors.New("tls needs both cert and key, or neither")
	}
	if t.Cert != "" {
		pair, err := tls.LoadX509KeyPair(t.Cert, t.Key)
		if err != nil {
			return nil, fmt.Errorf("tls.cert and tls.key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

func (c *Config) keepAliveSeconds() uint16 {
	return uint16(cmp.Or(c.KeepAlive, 30*time.Second).Seconds())
}

func (c *Config) expirySeconds() uint32 {
	return uint32(min(cmp.Or(c.SessionExpiry, 7*24*time.Hour).Seconds(), math.MaxUint32))
}
