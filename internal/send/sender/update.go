package sender

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// api is a version of NGSI.
type api interface {
	// list returns one page of the entities that a query finds, and how many
	// there are in all, if the broker says.
	list(query url.Values, polygon [][2]float64) (page []entity, total string, err error)
	// change applies the update to entities. Its error may be refusals.
	change([]entity) error
}

type entity struct {
	ID string `json:"id"`
	// Type is a string or, in NGSI-LD, a list.
	Type jsontext.Value `json:"type,omitzero"`
}

// refusals are those of single entities, when the others have been changed.
type refusals []error

func (r refusals) Error() string { return summary(r).Error() }

// pageSize is within what every broker lists or takes at once.
const pageSize = 100

func (a *attempt) update() error {
	broker, err := a.connect()
	if err != nil {
		return err
	}
	u := a.action.Update
	if u.ID == "" {
		entities, err := a.find(broker)
		if err != nil {
			return fmt.Errorf("listing the entities of the filter: %w", err)
		}
		return changeAll(broker, entities)
	}
	one := entity{ID: u.ID}
	if u.Type != "" {
		one.Type = raw(u.Type)
	}
	if err = broker.change([]entity{one}); errors.As(err, new(refusals)) {
		return finalf("%w", err)
	}
	return err
}

// find lists every entity before any is changed. A change may take one out of
// the filter, and each later page would then skip another.
func (a *attempt) find(broker api) (entities []entity, err error) {
	var polygon [][2]float64
	for {
		query := url.Values{"limit": {strconv.Itoa(pageSize)}, "offset": {strconv.Itoa(len(entities))}}
		for name, text := range a.action.Update.Filter {
			if name != "geojsonpolygon" {
				query.Set(name, text)
			} else if polygon, err = outline(text); err != nil {
				return nil, err
			}
		}
		page, said, err := broker.list(query, polygon)
		if err != nil {
			return nil, err
		}
		entities = append(entities, page...)
		total, untold := strconv.Atoi(said)
		switch {
		case max(total, len(entities)) > a.maxEntities:
			return nil, finalf("there are more than %d, so none was changed; see limits.filter_entities", a.maxEntities)
		case len(page) == 0, untold == nil && len(entities) >= total, untold != nil && len(page) < pageSize:
			return entities, nil
		}
	}
}

// outline returns the outer ring of the first feature of a GeoJSON collection.
func outline(text string) (ring [][2]float64, err error) {
	var collection struct {
		Features []struct {
			Geometry struct {
				Coordinates [][][]float64 `json:"coordinates"`
			} `json:"geometry"`
		} `json:"features"`
	}
	err = cluster.Decode("filter.geojsonpolygon", []byte(text), &collection, false)
	if err == nil && len(collection.Features) > 0 && len(collection.Features[0].Geometry.Coordinates) > 0 {
		for _, point := range collection.Features[0].Geometry.Coordinates[0] {
			if len(point) >= 2 {
				ring = append(ring, [2]float64(point))
			}
		}
	}
	const fewest = 4 // a triangle, and its first point again
	if len(ring) < fewest {
		return nil, finalf("filter.geojsonpolygon must have features, of which the first is a polygon")
	}
	return ring, nil
}

// page reads the answer to a listing, whose total is in the given header.
func (b *broker) page(path string, query url.Values, totalHeader string) (page []entity, total string, err error) {
	var response engine.Response
	if response, err = b.ask(http.MethodGet, path+"?"+query.Encode(), ""); err == nil {
		err = cluster.Decode("the broker's answer", []byte(response.Body), &page, false)
	}
	return page, response.Header.Get(totalHeader), err
}

// changeAll goes on past the entities that the broker refuses, and stops only if
// it cannot be reached. Then the whole update is tried again.
func changeAll(broker api, entities []entity) error {
	var failed refusals
	batches := slices.Collect(slices.Chunk(entities, pageSize))
	for i := 0; i < len(batches); i++ {
		batch := batches[i]
		err := broker.change(batch)
		switch some, named := errors.AsType[refusals](err); {
		case err == nil:
		case named:
			failed = append(failed, some...)
		case !setbackOf(err).rejected:
			return err
		case len(batch) > 1: // to find out which
			batches = slices.AppendSeq(batches, slices.Chunk(batch, 1))
		default:
			failed = append(failed, fmt.Errorf("%s: %w", batch[0].ID, err))
		}
	}
	if failed == nil {
		return nil
	}
	// A retry would write over the others, perhaps after a later update of them.
	partial := len(failed) < len(entities)
	return setback{
		error:   fmt.Errorf("%d of %d entities were not changed; %w", len(failed), len(entities), failed),
		partial: partial, rejected: true, final: partial || setbackOf(failed[0]).final,
	}
}
