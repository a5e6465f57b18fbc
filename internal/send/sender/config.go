package sender

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"os"
	"slices"
)

// Config has the node's own servers. It is documented in docs/perseo.md.
type Config struct {
	SMTP     SMTP     `yaml:"smtp"`
	SMS      Gateway  `yaml:"sms"`
	SMPP     SMPP     `yaml:"smpp"`
	Broker   Broker   `yaml:"context_broker"`
	Keystone Keystone `yaml:"keystone"`
}

// SMTP is a mail server. TLS and the fields after it are as in engine.Server,
// except that CA names a file.
type SMTP struct {
	Host       string `yaml:"host"`
	Port       uint16 `yaml:"port"`
	User       string `yaml:"user"`
	Password   string `yaml:"password"`
	From       string `yaml:"from"`
	TLS        string `yaml:"tls"`
	Insecure   bool   `yaml:"insecure"`
	ServerName string `yaml:"server_name"`
	CA         string `yaml:"ca"`
}

// Gateway takes short messages over HTTP.
type Gateway struct {
	URL    string `yaml:"url"`
	Key    string `yaml:"api_key"`
	Secret string `yaml:"api_secret"`
	From   string `yaml:"from"`
}

// SMPP is a message centre.
type SMPP struct {
	Host        string `yaml:"host"`
	Port        uint16 `yaml:"port"`
	SystemID    string `yaml:"system_id"`
	Password    string `yaml:"password"`
	From        string `yaml:"from"`
	CountryCode string `yaml:"country_code"`
	// Preferred has it used even though there is a gateway.
	Preferred bool `yaml:"preferred"`
}

// Broker is a context broker.
type Broker struct {
	URL string `yaml:"url"`
	// PEP is the URL for updates that name a service or a path.
	PEP string `yaml:"pep"`
	// Version and Context are the defaults for those of an engine.Update.
	Version string `yaml:"version"`
	Context string `yaml:"context"`
}

// Keystone gives the tokens for a rule's trust. One that is among Trusts stands
// for that account. Any other is the id of a trust that the first account holds.
type Keystone struct {
	Account `yaml:",inline"`
	Trusts  map[string]Account `yaml:"trusts"`
}

// Account is a user of a Keystone.
type Account struct {
	URL      string `yaml:"url"`
	User     string `yaml:"user"`
	Password string `yaml:"password"`
	Domain   string `yaml:"domain"`
}

// Check says what is wrong with the settings.
func (c *Config) Check() error {
	switch {
	case !slices.Contains([]string{"", "implicit", "required", "none"}, c.SMTP.TLS):
		return fmt.Errorf("smtp.tls is %q; it must be implicit, required or none, or be left out", c.SMTP.TLS)
	case !slices.Contains([]string{"", "2", "ld"}, c.Broker.Version):
		return fmt.Errorf("context_broker.version is %q; it must be 2 or ld", c.Broker.Version)
	case c.Keystone.User != "" && c.Keystone.URL == "":
		return errors.New("keystone.user needs keystone.url")
	}
	err := cmp.Or(checkURL("sms.url", c.SMS.URL), checkURL("keystone.url", c.Keystone.URL), checkURL("context_broker.url", c.Broker.URL),
		checkURL("context_broker.pep", c.Broker.PEP), checkURL("context_broker.context", c.Broker.Context))
	for _, trust := range c.Keystone.Trusts {
		if trust.User == "" || trust.Domain == "" || cmp.Or(trust.URL, c.Keystone.URL) == "" {
			return errors.New("each of keystone.trusts needs a user, a domain, and a url of its own or keystone.url")
		}
		err = cmp.Or(err, checkURL("a url in keystone.trusts", trust.URL))
	}
	return err
}

func checkURL(name, text string) error {
	if u, err := url.Parse(text); text != "" && (err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https") {
		return fmt.Errorf("%s must be a URL that starts with http:// or https://", name)
	}
	return nil
}

func (s SMTP) readCA() (string, error) {
	if s.CA == "" {
		return "", nil
	}
	pem, err := os.ReadFile(s.CA)
	if err != nil {
		return "", fmt.Errorf("smtp.ca: %w", err)
	}
	if !x509.NewCertPool().AppendCertsFromPEM(pem) {
		return "", fmt.Errorf("smtp.ca: %s has no certificate in PEM", s.CA)
	}
	return string(pem), nil
}
