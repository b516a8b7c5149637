package geo_test

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/server/internal/servertest"
)

var _ = Describe("positions", func() {
	var n *servertest.Node
	BeforeEach(func() {
		n = servertest.Start()
		n.Play("GEOADD g 13.361389 38.115556 Palermo 15.087269 37.502669 Catania => :2")
	})

	It("have Redis's scores, digits and distances", func() {
		n.Play(`
			ZSCORE g Palermo                                   => "3479099956230698"
			GEOPOS g Palermo Rome                              => [["13.36138933897018433" "38.11555639549629859"] nil]
			GEOHASH g Palermo                                  => ["sqc8b49rny0"]
			GEODIST g Palermo Catania km                       => "166.2742"
			GEORADIUS g 15 37 200 km WITHDIST                  => [["Palermo" "190.4424"] ["Catania" "56.4413"]]
			GEOSEARCH g FROMLONLAT 15 37 BYBOX 400 400 km ASC  => ["Catania" "Palermo"]`)
	})

	It("are found across the date line, on it, and over a pole", func() {
		n.Play(`
			GEOADD e 180 0 on -179.9 0 past 0 85.05112878 top 179 85 opposite
			GEOSEARCH e FROMLONLAT 179.9 0 BYRADIUS 50 km ASC => ["on" "past"]
			GEOSEARCH e FROMLONLAT 0 85 BYRADIUS 1200 km ASC  => ["top" "opposite"]`)
	})

	It("replicate as sorted-set commands, and announce their own events", func() {
		effects, events := n.Effects(), n.Events()
		n.Play(`
			GEOADD g CH 13.361389 38.115556 Twin                                => :1
			GEOSEARCHSTORE near g FROMMEMBER Catania BYRADIUS 1 km STOREDIST    => :1
			GEORADIUS g 0 0 1 km STORE near                                     => :0`)
		Expect(effects()).To(Equal([]string{"ZADD g CH 3479099956230698 Twin", "MULTI", "DEL near", "ZADD near 0 Catania", "EXEC", "DEL near"}))
		Expect(events()).To(Equal([]string{"zadd g", "geosearchstore near", "del near"}))
	})

	It("store distances in the unit asked for", func() {
		n.Play("GEORADIUS g 15 37 100 km STOREDIST near => :1\nZCOUNT near 56.4412 56.4413 => :1")
	})

	It("name the key that is really written when STORE is repeated", func() {
		n.Play(`COMMAND GETKEYS GEORADIUS g 0 0 1 km STORE first STORE last => ["g" "last"]`)
	})
})
