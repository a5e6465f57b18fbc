package behaviour

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// auction is the record of one.
type auction struct {
	Time      time.Time `json:"time"`
	Behaviour string    `json:"behaviour"`
	order
	// Bids are in the order in which they are tried.
	Bids   []bid  `json:"bids"`
	Winner string `json:"winner,omitempty"`
	Error  string `json:"error,omitempty"`
}

const keptAuctions = 100

// outcome is what has come of an order.
type outcome struct {
	auction *auction // nil if it never came to one
	host    string   // the id of the winner
	cause   cause
	err     error
}

// execute runs beside the actor. If that dies first, its successor finds the
// order and begins again, which at worst restarts the aktor.
func (a *auctioneer) execute(ctx context.Context, i *install) func(*cluster.Turn) {
	old, p := a.packs.get(packName(i.Name, i.Version)), a.packs.get(packName(i.Name, i.Order.Version))
	if p == nil {
		err := a.remove(ctx, i.Name, old)
		return func(t *cluster.Turn) { a.removed(t, i, old, err) }
	}
	out := a.auction(ctx, i, p)
	if out.err == nil {
		if err := a.define(ctx, p, old, false); err != nil {
			a.Log.Error("a behaviour runs without its rules or robots", zap.Stringer("behaviour", p), zap.Error(err))
			out.cause, out.err = installFailed, fmt.Errorf("its aktor runs, but: %w", err)
		}
		a.awaitConsumer(ctx, p)
	} else if old == nil && out.cause == installFailed {
		_ = a.destroyAktor(ctx, i.Name) // there is one only if its node died in mid-start
	}
	return func(t *cluster.Turn) { a.conclude(t, i, p, out) }
}

func (a *auctioneer) auction(ctx context.Context, i *install, p *pack) outcome {
	config, missing := p.Manifest.configWith(i.nextConfig())
	if len(missing) > 0 {
		return outcome{cause: notConfigured, err: fmt.Errorf("%s needs %s in its config; set that with troupe behaviour configure", p, strings.Join(missing, ", "))}
	}
	record := &auction{Time: time.Now().UTC(), Behaviour: i.Name, order: *i.Order, Bids: a.collect(ctx, p)}
	rank(record.Bids, i.Order.Origin)
	// A new version stays where the old one is, if it can.
	if at := slices.IndexFunc(record.Bids, func(b bid) bool { return b.member.ID == i.Node && b.Bid != nil }); at >= 0 {
		host := record.Bids[at]
		record.Bids = slices.Insert(slices.Delete(record.Bids, at, at+1), 0, host)
	}
	// A node with a slow disk is tried after all the others that bid.
	var first, last []bid
	for _, b := range record.Bids {
		if b.Bid == nil || a.slow(b.member.ID) {
			last = append(last, b)
		} else {
			first = append(first, b)
		}
	}
	record.Bids = slices.Concat(first, last)

	out := outcome{auction: record, cause: noHosts}
	var reasons []string
	for n := range record.Bids {
		b := &record.Bids[n]
		if b.Bid == nil {
			reasons = append(reasons, b.Node+": "+b.NoBid)
			continue
		}
		err := a.award(ctx, i, b, installation{p.String(), encode(config), i.Order.Correlator, i.Orders})
		if err == nil {
			record.Winner = b.Node
			return outcome{auction: record, host: b.member.ID, cause: installed}
		}
		out.cause, b.Error, reasons = installFailed, err.Error(), append(reasons, b.Node+": "+err.Error())
		if b.member.ID == i.Node && cluster.StatusOf(err) != cluster.StatusUnavailable {
			break // the host lives, and has gone back to what it ran
		}
	}
	if why := strings.Join(reasons, "; "); out.cause == installFailed {
		out.err = fmt.Errorf("%s could not be installed. %s", p, why)
	} else {
		out.err = fmt.Errorf("no node bids for %s. %s", p, why)
	}
	return out
}

// award has a bidder install.
func (a *auctioneer) award(ctx context.Context, i *install, b *bid, c installation) error {
	began := time.Now()
	_, err := a.installOn(ctx, b.member.ID, c)
	a.node.Trace(cluster.Header{Correlator: i.Order.Correlator, ID: i.Order.Event}, cluster.Span{
		Kind: "install", Address: aktorOf(i.Name), Name: i.Order.Version, Detail: fmt.Sprintf("%s bid %d", b.Node, *b.Bid), Start: began, Err: err,
	})
	return err
}

// collect returns the answers in the order in which they came. It waits longer for
// silent nodes only if they are the last hope.
func (a *auctioneer) collect(ctx context.Context, p *pack) (bids []bid) {
	const lastHope = 6
	ctx, cancel := context.WithTimeout(ctx, lastHope*a.BidTime)
	defer cancel()
	members := slices.DeleteFunc(a.node.Members(), func(m cluster.Member) bool { return !m.Up() })
	answers := make(chan bid, len(members))
	for _, m := range members {
		go func() {
			b, err := a.bidFrom(ctx, m.ID, p.String())
			if err != nil && ctx.Err() != nil {
				b.NoBid = "it did not answer in time"
			} else if err != nil {
				b.NoBid = err.Error()
			}
			b.Node, b.member = m.Name, m
			answers <- b
		}()
	}
	for closing, late := time.After(a.BidTime), false; len(bids) < len(members); {
		select {
		case b := <-answers:
			bids = append(bids, b)
		case <-closing:
			late = true
		}
		if late && slices.ContainsFunc(bids, func(b bid) bool { return b.Bid != nil }) {
			cancel()
		}
	}
	return bids
}

// awaitConsumer is for a process that says it is online before it subscribes.
func (a *auctioneer) awaitConsumer(ctx context.Context, p *pack) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	for _, eventType := range p.Manifest.Consumes {
		first, _ := readEvents(a.held.Cursor(eventType), 1) // the replay reports a failure
		for len(first) > 0 && !a.node.Consumed(first[0].Message) {
			if !retry.Sleep(ctx, 20*time.Millisecond) {
				return
			}
		}
	}
}

// finish ends the order of an earlier copy of an install, and returns the present one.
func (a *auctioneer) finish(of *install, err error) install {
	i := a.installOf(of.Name)
	if i.Done, i.Error, i.Trial = of.Orders, "", nil; err != nil {
		i.Error = err.Error()
	}
	if i.Orders == of.Orders {
		i.Order, i.Awaits = nil, ""
	}
	return i
}

func (a *auctioneer) conclude(t *cluster.Turn, of *install, p *pack, out outcome) {
	i, message := a.finish(of, out.err), p.String()+" is installed"
	if out.cause == notConfigured && p.Manifest.Version != of.Version {
		i.Awaits = p.Manifest.Version
	}
	if out.host != "" || i.Awaits != "" || of.Version == "" {
		i.Config = of.nextConfig()
	}
	if out.host != "" {
		if old := a.packs.get(packName(i.Name, i.Version)); old != nil {
			a.unbanIf(t, old, func(b *ban) bool { return !slices.Contains(p.Manifest.Consumes, b.EventType) })
		}
		i.Version, i.Node = p.Manifest.Version, out.host
		a.Log.Info("a behaviour is installed", zap.Stringer("behaviour", p), zap.String("node", out.auction.Winner))
	} else if of.Order.Version == of.Version && !a.hosts(i.Node) {
		i.Node = "" // and it is left alone until a node comes
	}
	a.installs.put(&t.Batch, i.Name, i)
	if out.err != nil {
		message = i.Error
	}
	if out.auction != nil {
		out.auction.Error = i.Error
		a.keep(t, out.auction)
	}
	if i.Order != nil {
		return // a newer one decides
	}
	// A failure concerns the types that have asked, or else the first.
	held, asked := a.held.Owners(), cmp.Or(of.Order.EventType, p.Manifest.Consumes[0])
	for _, eventType := range p.Manifest.Consumes {
		if out.err == nil || eventType == asked || held[eventType] > 0 {
			a.ban(t, note{eventType, of.Order.Correlator, of.Order.Origin}, out.cause, message, never)
		}
	}
}

func (a *auctioneer) keep(t *cluster.Turn, record *auction) {
	b := a.board.copyOf("")
	b.Auctions++
	a.board.put(&t.Batch, "", b)
	t.Batch.Put(keyOf(auctionTable, strconv.Itoa(b.Auctions%keptAuctions)), encode(record))
}

func (a *auctioneer) removed(t *cluster.Turn, of *install, old *pack, err error) {
	i := a.finish(of, err)
	if err == nil {
		i.Version, i.Node = "", ""
	}
	if a.installs.put(&t.Batch, i.Name, i); err == nil && old != nil && i.Order == nil {
		for _, eventType := range old.Manifest.Consumes {
			a.ban(t, note{EventType: eventType}, uninstalled, old.String()+" was uninstalled", never)
		}
	}
}

type auctionList struct {
	Auctions []auction `json:"auctions"`
}

func (m *manager) auctions(ctx context.Context, _ *cluster.Caller, p nameParams) (*auctionList, error) {
	list := new(auctionList)
	err := m.node.Sync(ctx)
	if err != nil {
		return nil, err
	}
	scanErr := m.node.Scan(keyOf(auctionTable, ""), "", func(_ cluster.Key, data []byte) bool {
		var record auction
		if err = cluster.Decode("auction", data, &record, false); p.Name == "" || record.Behaviour == p.Name {
			list.Auctions = append(list.Auctions, record)
		}
		return err == nil
	})
	slices.SortFunc(list.Auctions, func(x, y auction) int { return y.Time.Compare(x.Time) })
	return list, errors.Join(err, scanErr)
}
