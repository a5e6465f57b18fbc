package export

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"io/fs"
	"path"
	"path/filepath"

	"github.com/troupe-run/troupe/cmd/internal/project"
)

const (
	behaviourService = "service/behaviours"
	manifestName     = "behaviour.yaml"
)

// behaviours writes of each the version that is installed, or else the highest.
func (e *exporter) behaviours() (int, error) {
	var held struct {
		Behaviours []struct{ Name, Version string }
	}
	if err := e.call(behaviourService, "list", nil, &held); err != nil {
		return 0, err
	}
	var names []string
	versions := make(map[string]string)
	for _, b := range held.Behaviours {
		names, versions[b.Name] = append(names, b.Name), b.Version
	}
	return e.each("behaviour", names, func(name string) error { return e.behaviour(name, versions[name]) })
}

func (e *exporter) behaviour(name, version string) error {
	var held struct {
		Manifest, Config object
		Files            map[string]project.File
	}
	if err := e.call(behaviourService, "get", object{"name": raw(name), "version": raw(version)}, &held); err != nil {
		return err
	}
	if len(held.Config) > 0 {
		e.Note(fmt.Sprintf("the config of the behaviour %s is left out; on another cluster, set it with troupe behaviour configure", name))
	}
	dir := e.folder.claim("behaviours", name)
	for file, content := range held.Files {
		if !fs.ValidPath(file) || !filepath.IsLocal(filepath.FromSlash(file)) || file == manifestName {
			e.Note(fmt.Sprintf("the file %q of the behaviour %s is left out, since a package's folder cannot hold it", file, name))
		} else if err := e.download(path.Join(dir, file), content); err != nil {
			return fmt.Errorf("%s: %w", file, err)
		}
	}
	held.Manifest["kind"] = raw("behaviour")
	return e.folder.writeDocument(path.Join(dir, manifestName), held.Manifest, "kind", "name", "version", "description", "consumes", "aktor")
}

func (e *exporter) download(name string, content project.File) (err error) {
	file, err := e.folder.create(name)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, file.Close()) }()
	sum := sha256.New()
	for part, size := 0, 0; size < content.Size; part++ {
		var got struct{ Data []byte }
		if err := e.call(behaviourService, "download", object{"sha256": raw(content.SHA256), "part": raw(part)}, &got); err != nil {
			return err
		}
		if _, err := io.MultiWriter(file, sum).Write(got.Data); err != nil || len(got.Data) == 0 {
			return cmp.Or(err, io.ErrUnexpectedEOF)
		}
		size += len(got.Data)
	}
	if hex.EncodeToString(sum.Sum(nil)) != content.SHA256 {
		return fmt.Errorf("what came is not the file with the digest %s", content.SHA256)
	}
	return nil
}
