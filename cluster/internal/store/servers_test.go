package store

import (
	"context"
	"errors"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/raft"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster/internal/peer"
	"github.com/troupe-run/troupe/internal/kit/port"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// serverOf opens a store on loopback. It founds a cluster if there is no leader to add it.
func serverOf(t *testing.T, leader *Store, voter bool) (_ *Store, stop func()) {
	t.Helper()
	var network *peer.Network
	insist(t, func() error { // another test may take the port first
		free, err := port.Listen(t.Context(), "127.0.0.1:0")
		check(t, err)
		address := free.Addr().(*net.TCPAddr).String()
		check(t, free.Close())
		network, err = peer.Open(address, address, "secret", zap.NewNop())
		return err
	})
	s, err := Open(Config{Dir: t.TempDir(), Log: zap.NewNop(), Network: network, Joining: leader != nil, ElectionTimeout: time.Second})
	check(t, err)
	stop = sync.OnceFunc(func() {
		check(t, s.Close())
		network.Close()
	})
	t.Cleanup(stop)
	if network.Serve(); leader != nil {
		check(t, s.Enter(leader.Identity().Cluster))
		insist(t, func() error { return leader.SetServer(Server{s.Identity().ID, network.Address, voter}) })
	}
	return s, stop
}

func insist(t *testing.T, try func() error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 40*time.Second)
	defer cancel()
	check(t, retry.Every(10*time.Millisecond).Do(ctx, nil, try))
}

func TestANodeWithoutAVoteCannotConfirmTheLead(t *testing.T) {
	t.Parallel()
	leader, _ := serverOf(t, nil, true)
	serverOf(t, leader, false)
	_, stopVoter := serverOf(t, leader, true)
	insist(t, func() error {
		_, err := leader.Confirm()
		return err
	})
	stopVoter()
	if term, err := leader.Confirm(); err == nil {
		t.Errorf("one of two voters has confirmed the lead in term %d", term)
	}
}

func TestANodeThatAbstainsLosesTheLeadAndCannotBeHandedIt(t *testing.T) {
	t.Parallel()
	first, _ := serverOf(t, nil, true)
	second, _ := serverOf(t, first, true)
	third, _ := serverOf(t, first, true)
	successor := func() (leader *Store) {
		insist(t, func() (err error) {
			for _, leader = range []*Store{second, third} {
				if _, err = leader.Confirm(); err == nil {
					break
				}
			}
			return err
		})
		return leader
	}
	first.Abstain(true)
	leader := successor()
	check(t, first.Sync(t.Context()))
	term := leader.Term()
	_ = leader.HandOver(Server{ID: first.Identity().ID, Address: first.network.Address}) // its outcome is what follows
	insist(t, func() error {
		if successor().Term() == term {
			return errors.New("there has been no election")
		}
		return nil
	})
	if _, err := first.Confirm(); err == nil {
		t.Error("the node leads again")
	}
}

func TestOnlyAnswersOfThisTermToLaterHeartbeatsConfirm(t *testing.T) {
	servers, asked := []Server{{ID: "a", Voter: true}, {ID: "b", Voter: true}, {ID: "c", Voter: true}}, time.Now()
	for answer, want := range map[acceptance]bool{
		{7, asked.Add(time.Millisecond)}:  true,
		{7, asked.Add(-time.Millisecond)}: false,
		{6, asked.Add(time.Millisecond)}:  false,
	} {
		f := followers{accepted: make(map[raft.ServerID]acceptance)}
		f.note("b", answer)
		if got, _ := f.confirm(servers, "a", 7, asked); got != want {
			t.Errorf("an answer in term %d, %s after the question: confirmed is %t", answer.term, answer.sent.Sub(asked), got)
		}
	}
}

func TestASyncCountsForAsLongAsItLasts(t *testing.T) {
	var p pace
	now := time.Now()
	run := func(n int, each time.Duration) time.Duration {
		for range n {
			p.add(now, now.Add(each))
			now = now.Add(each)
		}
		took, _ := p.read(now)
		return took.Round(time.Millisecond)
	}
	run(1, 300*time.Millisecond)
	if took := run(100, time.Millisecond); took != 225*time.Millisecond {
		t.Errorf("a stall among quick syncs gives %s", took)
	}
	if took := run(500, time.Millisecond); took != time.Millisecond {
		t.Errorf("half a second later it still gives %s", took)
	}
	defer p.begin()()
	if took, _ := p.read(time.Now().Add(time.Hour)); took < time.Hour {
		t.Errorf("a sync that has hung for an hour gives %s", took)
	}
}
