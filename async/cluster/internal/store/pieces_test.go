package store

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
)

func long() []byte { return fmt.Append(nil, lo.Range(9000)) }

// The file has version 2, and is never regenerated: every release must open it.
func TestAVersion2StoreOpensWholeAndADamagedPieceIsNoticed(t *testing.T) {
	data := lo.Must(io.ReadAll(lo.Must(gzip.NewReader(bytes.NewReader(lo.Must(os.ReadFile("testdata/v2.db.gz")))))))
	path := filepath.Join(t.TempDir(), "v2.db")
	require.NoError(t, os.WriteFile(path, data, 0o600))
	s := lo.Must(Inspect(path))
	require.Equal(t, []Record{{Key{3, 0}, []byte("short")}, {Key{3, 1}, long()}}, lo.Must(s.Range(3, 0, 9)))
	require.Equal(t, map[string][]byte{"peer a": []byte("b")}, s.Notes)
	require.NoError(t, s.Close())

	require.NoError(t, os.WriteFile(path, bytes.ReplaceAll(data, []byte(" 5000 "), []byte(" 5OOO ")), 0o600))
	_, err := Inspect(path)
	require.ErrorIs(t, err, ErrDamaged)
}
