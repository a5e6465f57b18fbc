package node

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/internal/gateway/access"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
	"github.com/troupe-run/troupe/internal/node/config"
)

// The files in a data folder that let clients on the same machine find the node.
const (
	TokenFile   = "system.token"
	contactFile = "contact.json"
)

// Contact is how a client on the node's machine reaches it.
type Contact struct {
	// HTTP and MQTT are URLs.
	HTTP string `json:"http"`
	MQTT string `json:"mqtt"`
	// Cert is the path of the node's certificate, if it uses TLS.
	Cert string `json:"cert,omitempty"`
	// Token is the system token.
	Token string `json:"-"`
}

func (c Contact) save(dir string) error {
	data, err := json.Marshal(c, jsonopt.Classic)
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, contactFile), append(data, '\n'), 0o600)
}

// ReadContact returns what the node that last used a data folder left there.
// What is missing is empty.
func ReadContact(dir string) (Contact, error) {
	var c Contact
	data, err := os.ReadFile(filepath.Join(dir, contactFile))
	if err == nil {
		err = json.Unmarshal(data, &c, jsonopt.Classic)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return c, err
	}
	c.Token, err = readToken(dir)
	return c, err
}

func readToken(dir string) (string, error) {
	data, err := os.ReadFile(filepath.Join(dir, TokenFile))
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return strings.TrimSpace(string(data)), err
}

// systemToken makes a token at the first start, unless one is given.
func systemToken(c config.Config) (string, error) {
	if c.SystemToken != "" {
		return c.SystemToken, nil
	}
	token, err := readToken(c.Data)
	if err == nil && token == "" {
		token = access.NewToken()
		err = os.WriteFile(filepath.Join(c.Data, TokenFile), []byte(token+"\n"), 0o600)
	}
	if err != nil {
		return "", fmt.Errorf("cannot keep the system token: %w", err)
	}
	return token, nil
}
