package store

import (
	"time"

	"go.uber.org/zap"
)

// How much of the reserve is left. Half of it is for deletions and for the
// roster, and the other half for Badger to finish what it has begun.
const (
	roomEnough = iota
	roomLittle
	roomNone
)

// keepHouse watches the disk, and collects the value log, which Badger leaves
// to its user.
func (s *Store) keepHouse(reserve int64) {
	measure, collect := time.NewTicker(200*time.Millisecond), time.NewTicker(30*time.Second)
	defer measure.Stop()
	defer collect.Stop()
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-measure.C:
			s.measure(reserve)
		case <-collect.C:
			const staleShare = 0.5
			for s.ctx.Err() == nil && s.room.Load() != roomNone && s.db.RunValueLogGC(staleShare) == nil {
				s.measure(reserve)
			}
		}
	}
}

func (s *Store) measure(reserve int64) {
	free, err := freeBytes(s.dir)
	room := int64(roomEnough)
	switch {
	case err != nil:
		return // some file systems do not say
	case free < reserve/2:
		room = roomNone
	case free < reserve:
		room = roomLittle
	}
	switch before := s.room.Swap(room); {
	case before == roomEnough && room != roomEnough:
		s.log.Error("the disk is full; writes are refused", zap.Int64("free", free), zap.Int64("reserve", reserve))
	case before != roomEnough && room == roomEnough:
		s.log.Info("the disk has room again")
	}
}

// Full reports whether writes are being refused for lack of space.
func (s *Store) Full() bool { return s.room.Load() != roomEnough }
