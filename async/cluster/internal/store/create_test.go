package store

import (
	"fmt"
	"os"
	"path/filepath"
	stdsync "sync"
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/stretchr/testify/require"
)

func anyOwner([]byte) error { return nil }

// The second process found no file, and comes to create one only after the first has begun to write.
func TestCreatingNeverReplacesALiveStore(t *testing.T) {
	path := filepath.Join(t.TempDir(), "node.db")
	live, err := Open(path, []byte("first"), anyOwner)
	require.NoError(t, err)
	require.ErrorContains(t, create(path, []byte("second")), "has just created it")
	require.NoError(t, live.Put([]Record{{Key{1, 2}, []byte("vote")}}))
	require.NoError(t, live.Close())

	again, err := Inspect(path)
	require.NoError(t, err)
	data, err := again.Get(Key{1, 2})
	require.NoError(t, err)
	require.Equal(t, "first vote", string(again.Owner)+" "+string(data))
	require.NoError(t, again.Close())
	files, err := os.ReadDir(filepath.Dir(path))
	require.NoError(t, err)
	require.Len(t, files, 1)
}

func TestOfManyCreatorsAtOnceExactlyOneSucceeds(t *testing.T) {
	seeded.Long(t)
	for range 20 {
		path := filepath.Join(t.TempDir(), "node.db")
		winners := make(chan string, 4)
		var wg stdsync.WaitGroup
		for i := range cap(winners) {
			wg.Go(func() {
				if create(path, fmt.Append(nil, i)) == nil {
					winners <- fmt.Sprint(i)
				}
			})
		}
		wg.Wait()
		require.Len(t, winners, 1)
		s, err := Inspect(path)
		require.NoError(t, err)
		require.Equal(t, <-winners, string(s.Owner))
		require.NoError(t, s.Close())
	}
}
