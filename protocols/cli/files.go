package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/textfile"
)

// checkWritable refuses a path that cannot be written, before the work that would be saved there.
func checkWritable(path string) error {
	if path == "" {
		return nil
	}
	if info, err := os.Stat(path); err == nil {
		if info.IsDir() {
			return fmt.Errorf("cannot write %s: it is a folder", path)
		}
		return nil
	}
	if info, err := os.Stat(filepath.Dir(path)); err != nil || !info.IsDir() {
		return fmt.Errorf("cannot write %s: there is no folder %s", path, filepath.Dir(path))
	}
	return nil
}

// saveTrace does nothing if path is empty. It puts each step on a line of its own, for small diffs.
func (a *app) saveTrace(path string, t *async.Trace) error {
	if path == "" {
		return nil
	}
	data, err := json.Marshal(t)
	if err != nil {
		return err
	}
	// Inside a JSON string every quote is escaped, and no encoded value has a lower-case key but "hex".
	for _, key := range []string{`{"kind":`, `"roles":`, `"inputs":{`, `"violation":{`, `"steps":[`, `"outputs":[`} {
		data = bytes.ReplaceAll(data, []byte(key), []byte("\n"+key))
	}
	a.release()
	if err := textfile.Write(path, append(data, '\n')); err != nil {
		return err
	}
	a.printf("\nThe run is saved in %s. See it with %s view, or run it again with %s replay.\n", path, a.name, a.name)
	return nil
}

func (a *app) loadTrace(path string) (*async.Trace, error) {
	data, err := textfile.Read(path, async.MaxTraceBytes)
	if err != nil {
		return nil, err
	}
	t, err := async.ParseTrace(data, a.protocols...)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return t, nil
}

func refuseOverwrite(input, output string) error {
	in, inErr := os.Stat(input)
	out, outErr := os.Stat(output)
	if inErr == nil && outErr == nil && os.SameFile(in, out) {
		return errors.New("the output would overwrite the trace; give -o another file")
	}
	return nil
}
