package node

import (
	"crypto/tls"
	"errors"
	"fmt"
	"path/filepath"
	"reflect"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/internal/node/config"
)

// Reload takes the log level and the certificate from new settings, and warns of other
// changes, which need a restart. If it returns an error, nothing has changed. It must
// not be called while another Reload runs.
func (n *Node) Reload(c config.Config) error {
	if err := c.Check(); err != nil {
		return err
	}
	level, err := parseLevel(c.Log.Level)
	if err != nil {
		return err
	}
	if (c.TLS.Cert != "") != (n.certificate != nil) {
		return errors.New("turning TLS on or off needs a restart")
	}
	if n.certificate != nil {
		if err := n.reloadCertificate(c.TLS); err != nil {
			return err
		}
	}
	if current := levelOf(n.log); current != nil {
		current.SetLevel(level.Level())
	}
	n.log.Info("reloaded", zap.Stringer("log_level", level), zap.Bool("certificate", n.certificate != nil))
	c.TLS, c.Log.Level = n.settings.TLS, n.settings.Log.Level
	if changed := differences(reflect.ValueOf(n.settings), reflect.ValueOf(c)); len(changed) > 0 {
		n.log.Warn("some changed settings need a restart", zap.Strings("settings", changed))
	}
	return nil
}

func (n *Node) reloadCertificate(files config.TLS) error {
	fresh, err := tls.LoadX509KeyPair(files.Cert, files.Key)
	if err != nil {
		return fmt.Errorf("cannot load the TLS certificate %s with the key %s: %w", files.Cert, files.Key, err)
	}
	if files.Cert != n.certificate.source().Cert { // the command line trusts the file that the contact names
		contact := n.Contact
		if contact.Cert, err = filepath.Abs(files.Cert); err != nil {
			return err
		}
		if err := contact.save(n.settings.Data); err != nil {
			return err
		}
	}
	n.certificate.replace(files, &fresh)
	return nil
}

// differences returns the keys in which two structs of settings differ.
func differences(a, b reflect.Value) (keys []string) {
	for i := range a.NumField() {
		switch key := a.Type().Field(i).Tag.Get("yaml"); {
		case key == ",inline":
			keys = append(keys, differences(a.Field(i), b.Field(i))...)
		case key != "" && key != "-" && !reflect.DeepEqual(a.Field(i).Interface(), b.Field(i).Interface()):
			keys = append(keys, key)
		}
	}
	return keys
}
