// The tempo2 plugin of pint_optstat. `pint-optstat tempo2-plugin` compiles it, and defines OPTSTAT_PYTHON and
// OPTSTAT_SOURCE. It holds no statistics: it hands tempo2's residuals and design matrix to the Python package.
//
//   tempo2 -gr optstat -f A.par A.tim ... OPTIONS
//       starts the package, which reads the options and calls back with
//   tempo2 -gr optstat -optstat-export FOLDER COUNT WORKERS FITS ...
//       which times the pulsars in FOLDER/0, FOLDER/1, ...; export.py reads what it leaves there.

#include <dlfcn.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/prctl.h>
#endif

#include <cstdlib>
#include <cstring>
#include <fstream>
#include <map>
#include <string>
#include <vector>

#include "t2fit.h"
#include "tempo2.h"

extern const char *label_str[];
void initialize_ClockCorrections(int);
const char *plugVersionCheck = TEMPO2_h_VER;

namespace {

void dieWithParent() {
#ifdef __linux__
    prctl(PR_SET_PDEATHSIG, SIGKILL);
#endif
}

std::string columnName(pulsar *psr, int label, int counter) {
    if (label == param_ZERO) return "Offset";
    if (label == param_JUMP) return "JUMP" + std::to_string(counter);
    if (label == param_dmmodel)
        return (counter < psr->dmoffsDMnum ? "DMOFF_" : "CMOFF_") + std::to_string(counter + 1);
    if (label < param_LAST && counter < psr->param[label].aSize && psr->param[label].paramSet[counter])
        return psr->param[label].shortlabel[counter];
    return std::string(label_str[label] + strlen("param_")) + "_" + std::to_string(counter);
}

void writePulsar(pulsar *psr, const std::string &folder) {
    std::vector<double> epochs(psr->nobs), residuals(psr->nobs), errors(psr->nobs);
    std::vector<int> rows(psr->nobs);
    FitInfo *global = new FitInfo, &fit = psr->fitinfo;
    t2Fit_fillGlobalFitInfo(psr, 1, *global);
    const int count = t2Fit_getFitData(psr, epochs.data(), residuals.data(), errors.data(), rows.data());
    t2Fit_fillFitInfo(psr, fit, *global, epochs.data(), rows.data(), count);

    std::ofstream numbers(folder + "/numbers", std::ios::binary), words(folder + "/words"), about(folder + "/about");
    for (int row = 0; row < count; row++) {
        observation &toa = psr->obsn[rows[row]];
        std::vector<double> values = {double(toa.sat * SECDAY), double(toa.bat * SECDAY), residuals[row], toa.origErr,
                                      toa.freq, toa.freqSSB, toa.tdis1 + toa.tdis2, double(toa.delayCorr)};
        for (const double *vector : {toa.sun_ssb, toa.earth_ssb, toa.psrPos}) values.insert(values.end(), vector, vector + 3);
        values.resize(values.size() + fit.nParams);
        t2Fit_buildDesignMatrix(psr, 0, epochs[row], rows[row], &*(values.end() - fit.nParams));
        numbers.write(reinterpret_cast<const char *>(values.data()), values.size() * sizeof(double));
        const int steps = toa.clockCorr ? toa.nclock_correction : 0;
        words << (toa.clockCorr ? getObservatory(toa.telID)->name : toa.telID) << '\t'
              << (steps ? toa.correctionsTT[0].corrects_to : "") << '\t'
              << (steps ? toa.correctionsTT[steps - 1].corrects_to : "") << "\t-name\t" << toa.fname;
        for (int flag = 0; flag < toa.nFlags; flag++) words << '\t' << toa.flagID[flag] << '\t' << toa.flagVal[flag];
        words << '\n';
    }
    about.precision(17);
    about << "version " << TEMPO2_h_VER << "\nread " << psr->nobs << "\nephemeris " << psr->JPL_EPHEMERIS
          << "\nclock " << psr->clock << "\ntcb " << (psr->units == SI_UNITS)
          << "\nspin " << double(psr->param[param_f].val[0])
          << "\nobliquity " << (psr->eclCoord ? ECLIPTIC_OBLIQUITY : 0.0)
          << "\nposition " << psr->posPulsar[0] << ' ' << psr->posPulsar[1] << ' ' << psr->posPulsar[2] << "\ncolumns";
    for (unsigned column = 0; column < fit.nParams; column++)
        about << ' ' << columnName(psr, fit.paramIndex[column], fit.paramCounters[column]);
    about << std::endl;
    if (!numbers.flush() || !words.flush() || !about) exit(1);
}

void timePulsar(pulsar *psr, const std::string &folder, int fits, int argc, char **argv) {
    char par[1][MAX_FILELEN], tim[1][MAX_FILELEN];
    if (!freopen((folder + "/log").c_str(), "w", stdout) || dup2(STDOUT_FILENO, STDERR_FILENO) < 0) exit(1);
    setvbuf(stdout, NULL, _IOLBF, 0);
    snprintf(par[0], MAX_FILELEN, "%s/par", folder.c_str());
    std::ifstream(folder + "/tim-path").getline(tim[0], MAX_FILELEN);
    psr->noWarnings = -1;  // every line that it cannot read, and not only the first
    readParfile(psr, par, tim, 1);
    psr->noWarnings = 0;  // which clock files it uses
    readTimfile(psr, tim, 1);
    preProcess(psr, 1, argc, argv);
    for (int round = 0; round <= fits; round++) {
        psr->fitMode = 1;
        if (round) t2Fit(psr, 1, "NULL");
        formBatsAll(psr, 1);
        formResiduals(psr, 1, 1);
    }
    writePulsar(psr, folder);
}

// tempo2 takes seconds to read its clock files, ends the process on bad input, and remembers one pulsar's chains of
// clocks for the next. So it reads them once, and each pulsar gets a fork.
void exportPulsars(pulsar *psr, char **job, int argc, char **argv) {
    const int count = atoi(job[1]), workers = atoi(job[2]), fits = atoi(job[3]);
    std::map<pid_t, int> running;
    dieWithParent();
    initialize_ClockCorrections(1);
    printf("\n");
    for (int next = 0, status; next < count || !running.empty();) {
        fflush(stdout);
        if (next < count && int(running.size()) < workers) {
            const pid_t child = fork();
            if (child < 0) exit(1);
            if (child == 0) {
                dieWithParent();
                timePulsar(psr, std::string(job[0]) + "/" + std::to_string(next), fits, argc, argv);
                fflush(stdout);
                _exit(0);
            }
            running[child] = next++;
        } else {
            const pid_t child = wait(&status);
            printf("optstat-done %d %d\n", running[child], status);
            running.erase(child);
        }
    }
}

void startPython(int argc, char **argv) {
    Dl_info plugin;
    char program[4096] = "";
    if (dladdr(&plugVersionCheck, &plugin)) setenv("PINT_OPTSTAT_PLUGIN", plugin.dli_fname, 1);
    setenv("PINT_OPTSTAT_PLUGIN_SOURCE", OPTSTAT_SOURCE, 1);
    if (readlink("/proc/self/exe", program, sizeof(program) - 1) > 0) setenv("PINT_OPTSTAT_TEMPO2", program, 1);
    const char *python = getenv("PINT_OPTSTAT_PYTHON") ? getenv("PINT_OPTSTAT_PYTHON") : OPTSTAT_PYTHON;
    std::vector<const char *> words = {python, "-P", "-m", "pint_optstat.cli.from_tempo2"};
    words.insert(words.end(), argv + 1, argv + argc);
    words.push_back(NULL);
    execvp(python, const_cast<char **>(words.data()));  // a banner still in stdout's buffer is dropped, for --json
    fprintf(stderr, "optstat: %s cannot be started; run pint-optstat tempo2-plugin again, or set PINT_OPTSTAT_PYTHON\n",
            python);
    exit(2);
}

}  // namespace

extern "C" int graphicalInterface(int argc, char **argv, pulsar *psr, int *) {
    if (argc < 8 || strcmp(argv[3], "-optstat-export")) startPython(argc, argv);
    exportPulsars(psr, argv + 4, argc, argv);
    exit(0);
}
