# One of the smallest haloes of a 3 keV universe, from nothing to a picture and a profile: make
# A cold parent finds a quiet region, a first zoom finds its dwarfs, and a second resolves one.

SEED ?= 1
CENTRE ?= 4,4,9
RADIUS ?= 0.7
# M200c in Msun/h. The half-mode mass is 3.4e8, and 3e8 has 30,000 particles.
LIGHTEST ?= 4e8
HEAVIEST ?= 1e9
WIDTH ?= 0.5
DPI ?= 300
OUT ?= out
include ../commands.mk

POINTS = --scheme nbody --force points --gde none
RUN.parent = $(POINTS)
RUN.region = $(POINTS) --eta 0.1
RUN.nbody = $(POINTS)
RUN.sheet =

.PHONY: all
all: $(OUT)/dwarf.png $(OUT)/profile.png

$(OUT)/ic/parent.hdf5: $(call flags,parent,$(SEED))
	sheet-ic -n 32 --box 10 --wdm-mass 3keV --seed $(SEED) -o $@

$(OUT)/ic/region.hdf5: $(OUT)/run/parent.hdf5 $(call flags,region,$(CENTRE) $(RADIUS))
	sheet-zoom $< --centre $(CENTRE) --radius $(RADIUS) --levels 3 -o $@

# The row of the real and uncontaminated halo in the range of mass that is nearest to the centre.
$(OUT)/row: $(OUT)/run/region.hdf5 $(call flags,row,$(LIGHTEST) $(HEAVIEST))
	sheet-halos $< | awk -v centre=$(CENTRE) 'BEGIN { split(centre, c, ",") } !/^#/ { row++ } \
	    !/^#/ && $$6 > $(LIGHTEST) && $$6 < $(HEAVIEST) && $$18 == 1 && $$19 == 0 { \
	        far = ($$3 - c[1])^2 + ($$4 - c[2])^2 + ($$5 - c[3])^2; \
	        if (!best || far < least) { best = row; least = far } } \
	    END { if (best) print best; else { print "no such halo: try another CENTRE" > "/dev/stderr"; exit 1 } }' > $@

$(OUT)/ic/dwarf.hdf5: $(OUT)/run/region.hdf5 $(OUT)/row
	sheet-zoom $< --halo $$(cat $(OUT)/row) --reach 4.5 --levels 2 -o $@

$(OUT)/run/parent.hdf5 $(OUT)/run/region.hdf5: $(OUT)/run/%.hdf5: $(OUT)/ic/%.hdf5
	$(MPIEXEC) sheet-run $< $(RUN.$*) -o $@

$(OUT)/run/nbody.hdf5 $(OUT)/run/sheet.hdf5: $(OUT)/run/%.hdf5: $(OUT)/ic/dwarf.hdf5
	$(MPIEXEC) sheet-run $< $(RUN.$*) -o $@

$(OUT)/halos/%.hdf5: $(OUT)/run/%.hdf5
	sheet-halos $< -o $@

$(OUT)/map/%.hdf5: $(OUT)/run/%.hdf5 $(call flags,map,$(WIDTH))
	sheet-project $< --width $(WIDTH) --depth $(WIDTH) --pixels 800 -o $@ \
	    --centre $$(sheet-halos -q $< | awk '!/^#/ && !row++ { print $$3 "," $$4 "," $$5 }')

$(OUT)/dwarf.png: $(OUT)/map/nbody.hdf5 $(OUT)/map/sheet.hdf5
	sheet-plot $^ --label N-body --label 'sheet + release' --bare --dpi $(DPI) -o $@

$(OUT)/profile.png: $(OUT)/ic/dwarf.hdf5 $(OUT)/halos/sheet.hdf5 $(OUT)/halos/nbody.hdf5 cusp.py
	$(PYTHON) cusp.py $(filter %.hdf5,$^) $@ --dpi $(DPI)
