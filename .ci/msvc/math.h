/* Stands in for Microsoft's header, with what the runtime takes from it. */
#define NAN __builtin_nanf("")
#define INFINITY __builtin_inff()
double sqrt(double);
float sqrtf(float);
