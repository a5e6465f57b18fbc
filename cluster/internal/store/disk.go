package store

import (
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/internal/kit/retry"
)

// How much of the reserve is left. Half of it is for deletions and for the
// roster, and the other half for Badger to finish what it has begun.
const (
	roomEnough = iota
	roomLittle
	roomNone
)

// disk is what the store knows of its use of the disk.
type disk struct {
	dir     string
	reserve int64
	log     *zap.Logger

	pace pace
	room atomic.Int64 // as last measured
}

// watchDisk keeps the room current while nothing is written.
func (s *Store) watchDisk() {
	for retry.Sleep(s.ctx, 100*time.Millisecond) {
		s.disk.measure()
	}
}

// measure returns the room that is left now.
func (d *disk) measure() int64 {
	free, err := freeBytes(d.dir)
	room := int64(roomEnough)
	switch {
	case err != nil:
		return room // some file systems do not say
	case free < d.reserve/2:
		room = roomNone
	case free < d.reserve:
		room = roomLittle
	}
	switch before := d.room.Swap(room); {
	case before == roomEnough && room != roomEnough:
		d.log.Error("the disk is full; writes are refused", zap.Int64("free", free), zap.Int64("reserve", d.reserve))
	case before != roomEnough && room == roomEnough:
		d.log.Info("the disk has room again")
	}
	return room
}

// Full reports whether writes are being refused for lack of space.
func (s *Store) Full() bool { return s.disk.room.Load() != roomEnough }
