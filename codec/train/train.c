#include "codec/train/methods.h"

size_t train_sample_size(const struct training *training)
{
    return training->origin == ORIGIN_QUICK ? 4 << 20 : 16 << 20;
}

int train(const struct training *training, const struct sample *sample, struct sink *stored,
          struct sink *why)
{
    struct model model;
    int status = model_init(&model, training, sample);
    if (status == 0)
        status = train_pairs(&model);
    if (status == 0)
        status = model_store(&model, stored, why);
    model_free(&model);
    return status;
}
