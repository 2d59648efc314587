# The figures of Stücker, Hahn, Angulo & White (2020), in SIZE/figures. See ../README.md.
#
#     make SIZE=tiny
#     make -j 4 SIZE=laptop THREADS=1
#     make SIZE=paper MPIEXEC='mpiexec -n 64' FORMAT=pdf

SIZE ?= tiny
SEED ?= 1
FORMAT ?= png
DPI ?= 200
OUT ?= $(SIZE)

ifeq ($(wildcard sizes/$(SIZE).mk),)
$(error SIZE must be one of: $(basename $(notdir $(wildcard sizes/*.mk))))
endif
include ../commands.mk sizes/$(SIZE).mk
ifdef THREADS
export NUMBA_NUM_THREADS = $(THREADS)
endif

FIGURES = halo beads filament lagrangian angles epsilon power-sheet power-release classes \
    released release-error tree cube-field force-split cube-errors hernquist-centre \
    hernquist-forces hernquist-profile hernquist-conservation hernquist-by-radius \
    hernquist-by-time hernquist-steps hernquist-opening

figure = $(1:%=$(OUT)/figures/%.$(FORMAT))
files = $(2:%=$(OUT)/$1/%.hdf5)

.PHONY: all clean $(FIGURES)
all: $(FIGURES) $(OUT)/summary.txt
$(FIGURES): %: $(call figure,%)

clean:
	rm -rf $(OUT)/{flags,ic,run,power,classes,map,tree,sphere,figures,summary.txt}


# Runs. run/KIND-N starts from ic/N, with the flags RUN.KIND.

ON_MESH = --force pm --mesh $(MESH)
RUN.nbody = $(ON_MESH) --scheme nbody --gde none
RUN.sheet = $(ON_MESH) --scheme sheet
RUN.early = $(RUN.sheet) --until 0.3
RUN.release = $(ON_MESH) --release-criterion alignment --a-min 0.99
RUN.loose = $(ON_MESH) --release-criterion alignment --a-min 0.9
RUN.halo = $(ON_MESH) --release-criterion halo
RUN.cubes = --force cubes --sheet-levels 0
RUN.points = --force points --scheme nbody --gde none

IC.waves = -n $(WAVES) --wave 1,0,0:0.35 --wave 0,1,0:0.5
ic = --box $(BOX) $(or $(IC.$1),-n $1 --wdm-mass 250eV --seed $(SEED))
run = $(RUN.$(call part,1,$1))

$(OUT)/ic/%.hdf5: $$(call flags,ic-$$*,$$(call ic,$$*))
	$(MPIEXEC) sheet-ic $(call ic,$*) -o $@

$(OUT)/run/%.hdf5: $(OUT)/ic/$$(call part,2,$$*).hdf5 $$(call flags,$$*,$$(call run,$$*))
	$(MPIEXEC) sheet-run $< $(call run,$*) -o $@

$(OUT)/power/%.hdf5: $(OUT)/run/%.hdf5
	$(MPIEXEC) sheet-power $< --mesh $(MESH) -o $@

$(OUT)/classes/%.hdf5: $(OUT)/run/%.hdf5
	sheet-classify $< -o $@

$(OUT)/tree/%.hdf5: $(OUT)/run/%.hdf5
	cube-tree-dump $< -o $@


# Maps. map/KIND-N.VIEW is of run/KIND-N, with the flags VIEW.VIEW, or else with --field VIEW.
# Close-ups and Lagrangian slices are centred on the largest halo.

BEST = release-$(HIGH)
CLASSES = void pancake filament halo
CENTRE = $(OUT)/map/centre.txt

VIEW.all = --pixels $(PIXELS)
VIEW.side = $(VIEW.all) --axis x --centre 0,0,0
VIEW.zoom = $(VIEW.all) --centre $$(cat $(CENTRE)) --width 5 --depth 5
$(foreach only,$(CLASSES) released sheet,$(eval VIEW.$(only) = $$(VIEW.all) --only $(only)))
view = $(or $(VIEW$(suffix $1)),--field $(subst .,,$(suffix $1)) --centre $$(cat $(CENTRE)))

$(CENTRE): $(call files,run,release-$(LOW))
	mkdir -p $(@D)
	sheet-halos $< | awk '!/^#/ && !seen++ { print $$3 "," $$4 "," $$5 }' > $@

$(OUT)/map/%.hdf5: $(OUT)/run/$$(basename $$*).hdf5 $$(call flags,$$*,$$(call view,$$*)) \
        $$(findstring $(CENTRE),$$(call view,$$*))
	sheet-project $< $(call view,$*) -o $@


# Hernquist spheres. sphere/KIND-N has N³ particles, and the flags SPHERE.KIND.

EVOLVE = evolve --until $(SPHERE_UNTIL)
# The analytic method takes a sixteenth of --eta.
STEPS = evolve --until 10 --method analytic
SPHERE.forces = forces --boundary periodic
SPHERE.evolve = $(EVOLVE) --method cubes --method points $(SPHERE_ACCURACY)
SPHERE.acceleration = $(STEPS) --eta 0.4 --step-criterion acceleration
SPHERE.tidal = $(STEPS) --eta 0.4
SPHERE.tidal10 = $(STEPS) --eta 0.04
SPHERE.tidal100 = $(STEPS) --eta 0.004
SPHERE.open1 = $(EVOLVE) --alpha 0.005 --alpha-t 1000
SPHERE.open2 = $(EVOLVE) --alpha 0.005 --alpha-t 0.003
SPHERE.open3 = $(EVOLVE) --alpha 0.005 --alpha-t 0.0001
sphere = $(SPHERE.$(call part,1,$1)) -n $(call part,2,$1) --seed $(SEED) --report-only

$(OUT)/sphere/%.hdf5: $$(call flags,$$*,$$(call sphere,$$*))
	hernquist-test $(call sphere,$*) -o $@

$(OUT)/tree/sphere.hdf5: $(call flags,tree-sphere,$(FORCES_HIGH) $(SEED))
	hernquist-test forces -n $(FORCES_HIGH) --seed $(SEED) --method cubes --report-only \
	    --save-tree $@ > /dev/null


# Figures, in the paper's order but for those of its appendices.

PLOT = sheet-plot $(filter %.hdf5,$^) --dpi $(DPI) -o $@
labels = $(foreach n,$2,--label '$1$(n)³')
LADDER = $(LOW) $(MID) $(HIGH)

$(call figure,$(FIGURES)): Makefile $(call flags,figures,$(DPI) $(LADDER) $(FINE) $(TREE) \
    $(POINTS) $(FORCES_LOW) $(FORCES_HIGH) $(SPHERE_LOW) $(SPHERE_HIGH))

$(call figure,halo): $(call files,map,$(addsuffix .zoom,nbody-$(LOW) nbody-$(FINE) sheet-$(LOW) \
        release-$(LOW)))
	$(PLOT) --bare $(call labels,N-body ,$(LOW) $(FINE)) $(call labels,sheet ,$(LOW)) \
	    $(call labels,sheet + release ,$(LOW))

$(call figure,beads): $(call files,map,points-$(POINTS).all cubes-$(TREE).all)
	$(PLOT) --bare --label N-body --label 'sheet + release'

$(call figure,filament): $(call files,map,points-waves.side cubes-waves.side)
	$(PLOT) --label N-body --label 'sheet + release'

$(call figure,lagrangian): $(call files,map,$(addprefix $(BEST).,stream-density stream-density-fd \
        class))
	$(PLOT) --bare --label GDE --label 'finite differences' --label class

$(call figure,angles): $(call files,map,$(addprefix $(BEST).,angle1 angle2 angle3 max-angle1 \
        max-angle2 max-angle3))
	$(PLOT) --bare $(foreach i,1 2 3,--label 'angle $i') \
	    $(foreach i,1 2 3,--label 'angle $i, largest so far')

$(call figure,epsilon): $(call files,classes,$(LADDER:%=release-%))
	$(PLOT) --show epsilon,epsilon-by-class $(call labels,,$(LADDER))

$(call figure,power-sheet): $(call files,power,$(LADDER:%=early-%) $(LADDER:%=sheet-%) \
        nbody-$(FINE))
	$(PLOT) $(call labels,sheet ,$(LADDER) $(LADDER)) $(call labels,N-body ,$(FINE))

$(call figure,power-release): $(call files,power,loose-$(LOW) halo-$(LOW) halo-$(HIGH) \
        $(LADDER:%=release-%) nbody-$(FINE))
	$(PLOT) --size 5 $(call labels,alignment 0.9: ,$(LOW)) $(call labels,halo: ,$(LOW) $(HIGH)) \
	    $(call labels,alignment 0.99: ,$(LADDER)) $(call labels,N-body: ,$(FINE))

$(call figure,classes): $(call files,map,$(CLASSES:%=$(BEST).%))
	$(PLOT) --bare $(CLASSES:%=--label %)

$(call figure,released): $(call files,map,$(BEST).all $(BEST).released $(BEST).sheet)
	$(PLOT) --bare --label 'all mass' --label released --label sheet

$(call figure,release-error): $(call files,run,$(LADDER:%=release-%))
	$(PLOT) --show release-error $(call labels,,$(LADDER))

$(call figure,tree): $(call files,tree,cubes-$(TREE))
	$(PLOT)

$(call figure,cube-field force-split cube-errors): $(call figure,%): cube.py
	$(PYTHON) cube.py $* $@ $(DPI)

$(call figure,hernquist-centre): $(call files,tree,sphere)
	$(PLOT) --show centre-flat,centre

$(call figure,hernquist-forces): $(call files,sphere,forces-$(FORCES_LOW) forces-$(FORCES_HIGH))
	$(PLOT) $(call labels,,$(FORCES_LOW) $(FORCES_HIGH))

SHOW.profile = profile,profile-ratio
SHOW.conservation = energy,angular-momentum
SHOW.by-radius = caustics-early,caustics,streams-early,streams
SHOW.by-time = caustics-by-time,streams-by-time
$(call figure,$(addprefix hernquist-,profile conservation by-radius by-time)): \
        $(call figure,hernquist-%): $(call files,sphere,evolve-$(SPHERE_LOW) evolve-$(SPHERE_HIGH))
	$(PLOT) --show $(SHOW.$*) $(call labels,,$(SPHERE_LOW) $(SPHERE_HIGH))

$(call figure,hernquist-steps): $(call files,sphere,$(addsuffix -$(SPHERE_HIGH),acceleration \
        tidal tidal10 tidal100))
	$(PLOT) --show steps --label 'acceleration, η = 0.025' \
	    $(foreach eta,0.025 0.0025 0.00025,--label 'tide, η = $(eta)')

$(call figure,hernquist-opening): $(call files,sphere,$(addsuffix -$(SPHERE_LOW),open1 open2 open3))
	$(PLOT) --show streams-by-time,streams-by-log-time --label 'no tidal opening' \
	    --label 'αT = 0.003' --label 'αT = 0.0001'

$(OUT)/summary.txt: summary.py $(call figure,$(FIGURES))
	$(PYTHON) summary.py $(OUT) > $@
